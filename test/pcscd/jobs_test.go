//go:build pcscd

package pcscd

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// onEveryFamilyAndCard runs f for each family and kind of card, with MCT_CODE set. load puts a card in, and returns a view of its chip.
func onEveryFamilyAndCard(t *testing.T, f func(t *testing.T, kind string, load func(*virtual.Card) func() rig.State)) {
	for _, reader := range rig.Families {
		t.Run(reader, func(t *testing.T) {
			_, slots := start(t, daemon.Config{}, reader)
			for kind, code := range map[string]string{"sle4442": "FFFFFF", "sle4428": "FFFF", "24c16": ""} {
				if reader == "au9520" && kind == "24c16" { // it only reads those
					continue
				}
				t.Run(kind, func(t *testing.T) {
					inTempDir(t)
					t.Setenv("MCT_CODE", code)
					f(t, kind, func(card *virtual.Card) func() rig.State {
						slots[0].Load(t, card)
						return func() rig.State { return rig.Peek(slots[0].Reader, card) }
					})
				})
			}
		})
	}
}

func wantBytes(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s: the chip holds\n% .80X, want\n% .80X", what, got, want)
	}
}

func TestJobsOnEveryFamily(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, kind string, load func(*virtual.Card) func() rig.State) {
		card := rig.Card(t, kind)
		isSLE, user := !rig.IsI2C(card), rig.UserSize(card)
		copy(card.Chip.Content().Memory[8:], rig.Random(1, 60))
		copy(card.Chip.Content().Memory[user-4:], "last")
		start, lock := 0, ""
		if isSLE {
			start, lock = 32, "Locked 0x09 for good"
			card.Chip.Content().Locked[9] = true
		}
		peek := load(card)

		sh(t, "mct write -t %s --text 'Zoë' --length 40 --dry-run; mct write --text 'Zoë' --length 40", kind).want(0, "Would change", "Wrote")
		wantBytes(t, "text", peek().Memory[start:][:5], []byte("Zoë\xFF"))
		if got := sh(t, "mct read -f text --length 40").want(0).stdout; got != "Zoë" {
			t.Errorf("read %q", got)
		}
		original := peek()
		sh(t, "mct backup card.json; mct compare card.json").want(0, "holds the same")

		sh(t, "mct erase").want(5, "--yes")
		sh(t, "mct erase --dry-run").want(0, "Would erase")
		wantBytes(t, "after a dry run", peek().Memory, original.Memory)
		sh(t, "mct erase --yes").want(0, "Erased")
		wantBytes(t, "erased", peek().Memory, slices.Concat(original.Memory[:start], bytes.Repeat([]byte{0xFF}, user-start), original.Memory[user:]))
		if o := sh(t, "mct compare card.json").want(7); !strings.Contains(o.stdout, "6C 61 73 74") {
			t.Errorf("the differences:\n%s", o.stdout)
		}

		peek = load(rig.Card(t, kind))
		sh(t, "mct restore card.json").want(0, map[bool]string{true: "protection of 0x09 is ignored"}[isSLE])
		wantBytes(t, "restored", peek().Memory, original.Memory)
		if slices.Contains(peek().Locked, true) {
			t.Fatal("it has locked bytes unasked")
		}
		sh(t, "mct restore card.json --permanent; mct compare card.json").want(0, lock)
		if !slices.Equal(peek().Locked, original.Locked) {
			t.Fatal("the protection is not that of the backup")
		}

		blank := rig.Card(t, kind)
		peek = load(blank)
		sh(t, "mct app add F000000001 -t %s --label Notes --text first; mct app add F000000002 --size 8", kind).want(0, "now has the application F000000002")
		load(blank) // it must name itself now
		sh(t, "mct write --app F000000002 --data CAFE; mct write --app F000000001 --offset 5 --text ' note'; mct app list; mct read --app F000000001 -f text").
			want(0, "Notes", "2 bytes, of at most 8", "first note")
		sh(t, `printf '00 A4 04 00 05 F0 00 00 00 02\n00 B0 00 00 04\n' | scriptor`).want(0, "< 40 02 CA FE 90 00")
		sh(t, "mct write --app F000000002 --text 123456789").want(5, "can hold 8 bytes")
		if memory := peek().Memory; !bytes.Contains(memory, []byte("\x40\x0Afirst note\xFF")) || !bytes.HasPrefix(memory[user-10:], rig.Hex("40 02 CA FE FF")) {
			t.Fatalf("the chip holds % .100X", memory)
		}
	})
}

func TestJobsRefuseClearly(t *testing.T) {
	inTempDir(t)
	write(t, "damaged.bin", rig.Hex("A2 13 10 84 61 07 4F 09 A0 00 00 00 01"))
	sh(t, "mct virtual --image damaged.bin -- mct info").want(0, "Damaged DIR:", "tag 4F claims 9 bytes")
	sh(t, "mct virtual --protected 8 -- mct backup a.json; head -c 100 a.json >cut.json").want(0)
	for _, c := range []struct {
		flags, command, text string
		status               int
	}{
		{flags: "-c sle4428", command: "restore a.json", status: 5, text: "another type"},
		{command: "restore cut.json", status: 2, text: "line 4: it is no JSON"},
		{command: "write cut.json", status: 2, text: "no JSON"},
		{command: "write a.json", status: 0, text: "protection of 0x08 is ignored"},
		{command: "compare a.json", status: 7},
		{command: "write --text € --encoding latin1", status: 2, text: "latin1 has no '€'"},
		{command: "read --encoding klingon", status: 2, text: "no encoding"},
		{command: "read --app F000000001", status: 2, text: "mct app list"},
		{command: "app add F001", status: 2, text: "5 to 16"},
		{flags: "--protected 0x15-0x1A", command: "app add F000000001", status: 5, text: "--allow-header"},
		{flags: "-c 24c02", command: "erase --yes", status: 2, text: "--type"},
		{command: "edit", status: 2, text: "needs a terminal"},
	} {
		sh(t, "mct virtual %s -- mct %s", c.flags, c.command).want(c.status, c.text)
	}
	onBench(t, "-c 24c02", "mct write --text Äb --encoding utf-16le; mct read --length 4 -f hex; mct read --encoding utf-16le").want(0, "C4 00 62 00\nÄb")
	screen := onTerminal(t, `mct virtual -- sh -c 'mct write --data 1B5B324A41 --offset 32 --code FFFFFF; mct read -f text'`)
	if !strings.Contains(screen, `\x1b[2JA`) {
		t.Errorf("%q", screen)
	}
}

func TestMessagesSayOnlyWhatHolds(t *testing.T) {
	inTempDir(t)
	write(t, "full.bin", rig.Random(1, 256))
	for command, untrue := range map[string]string{
		"PCSCLITE_CSOCK_NAME=$PWD/none mct readers":                      "Plug",
		"mct virtual -r acr39 -c 24c02 --image full.bin -- mct read":     "blank",
		"mct virtual -c 24c02 --image full.bin -- mct read":              "blank",
		"mct virtual -r au9520 -c 24c02 -- mct write -t 24c02 --data 01": "again",
	} {
		if o := sh(t, "%s", command); strings.Contains(o.stdout+o.stderr, untrue) {
			t.Errorf("%s: %s%s", command, o.stdout, o.stderr)
		}
	}
}

func TestOtherProgramsDumps(t *testing.T) {
	card := rig.FilledCard(t, "sle4442", 4)
	copy(card.Chip.Content().Memory[0x40:], make([]byte, 64)) // so that the dumps have a *
	peek := withCard(t, "acr39", card)
	write(t, "want", peek().Memory)
	for _, producer := range []string{
		"od -tx1 want", "od -Ad -tx1 want", "od want", "od -x want", "hexdump want", "hexdump -x want", "xxd -g4 want", "xxd -i want",
		"objcopy -I binary -O srec want s; cat s", `printf 'FF B0 00 00 80\nFF B0 00 80 80\n' | scriptor 2>&1`,
		"echo Reading; xxd -u -g1 want | cut -c11-57 | sed 's/\\b0//g'", "mct backup -",
	} {
		sh(t, "(%s) >f; mct compare f", producer).want(0, "the same at 0x00-0xFF")
	}
	sh(t, "od -An -v -tu1 want | mct compare - --format decimal").want(0, "the same at 0x00-0xFF")
}
