package main

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// loadWithZeros loads a card whose dumps have a * for repeated rows, and saves its memory as the file want.
func (d *desk) loadWithZeros() []byte {
	card := rig.FilledCard(d.t, "sle4442", 4)
	copy(card.Chip.Content().Memory[0x40:], make([]byte, 64))
	memory := d.load(card)().Memory
	rig.WriteFile(d.t, "want", memory)
	return memory
}

// wantRoundTrip checks that the file f holds all of memory, as the card that is in does.
func (d *desk) wantRoundTrip(what string, memory []byte) {
	d.t.Helper()
	d.mct("write f --dry-run --allow-header").Want(0, "Nothing to write")
	peek := d.loadBlank("sle4442")
	d.mct("write f --code 0xFF,0xFF,0xFF").Want(0)
	rig.WantBytes(d.t, what, peek().Memory, memory)
}

func TestOurOwnFormatsRoundTrip(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		memory := d.loadWithZeros()
		for _, name := range []string{"f.hex", "f.ihex", "f.bin"} {
			d.mct("read -o %s", name).Want(0)
			rig.WriteFile(t, "f", rig.ReadFile(t, name))
			d.wantRoundTrip(name, memory)
		}
		rig.WriteFile(t, "f", []byte(d.mct("read -f dump").Want(0).Stdout))
		d.wantRoundTrip("a dump", memory)
		rig.WriteFile(t, "f", []byte(d.mct("backup -").Want(0).Stdout))
		d.mct("compare f").Want(0, "the same at 0x00-0xFF")
	})
}

func TestOtherProgramsDumps(t *testing.T) {
	rig.Need(t, "xxd", "hexdump", "objcopy", "iconv")
	on(t, "acr39", func(t *testing.T, d *desk) {
		memory := d.loadWithZeros()
		for _, producer := range []string{
			"xxd want", "xxd -a -u -g1 want", "xxd -p want", "hexdump -C want", "od -Ax -tx1z want", "xxd -i <want", `xxd want | sed 's/$/\r/' | iconv -t UTF-16`,
		} {
			rig.Sh(t, "%s >f", producer).Want(0)
			d.wantRoundTrip(producer, memory)
		}
		for _, producer := range []string{
			"od -tx1 want", "od -Ad -tx1 want", "od want", "od -x want", "hexdump want", "hexdump -x want", "xxd -g4 want", "xxd -i want",
			"objcopy -I binary -O srec want s; cat s", `echo Reading; xxd -u -g1 want | cut -c11-57 | sed 's/\b0//g'`,
		} {
			rig.Sh(t, "(%s) >f", producer).Want(0)
			d.mct("compare f").Want(0, "the same at 0x00-0xFF")
		}
		d.stdin = rig.Sh(t, "od -An -v -tu1 want").Want(0).Stdout
		d.mct("compare - --format decimal").Want(0, "the same at 0x00-0xFF")
	})
}

func TestFilesThatWouldBeMisread(t *testing.T) {
	rig.Need(t, "xxd", "awk")
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.load(rig.FilledCard(t, "sle4442", 2))
		want := peek().Memory
		d.env["MCT_CODE"] = "FFFFFF"
		d.mct("read -o c.hex").Want(0)
		d.mct("read -o c.bin").Want(0)
		writeFrom := func(producer, options string) rig.Outcome {
			rig.Sh(t, "(%s) >f.txt", producer).Want(0)
			o := d.mct("write f.txt %s", options)
			o.Command = fmt.Sprintf("(%s) >f.txt; %s", producer, o.Command)
			return o
		}
		for producer, doubt := range map[string]string{
			"sed '4s/^...//' c.hex":           "line 4: it has 15 bytes",
			"date +%F; sed -n 3p c.hex":       "date or time",
			"date +%T; xxd -s 32 -l 32 c.bin": "date or time",
			"printf '20 '; sed -n 3p c.hex":   "could be an address",
			"sed -n 3,4p c.hex; echo 90 00":   "status word",
			"od -An -x c.bin":                 "swapped",
			"xxd -e -g2 c.bin":                "reversed",
			"sed '3i Card 17' c.hex":          "must hold hex",
		} {
			writeFrom(producer, "--offset 64").Want(2, doubt).Lacks("--format raw")
		}
		writeFrom("echo Card 17; sed -n 3p c.hex", "--offset 32").Want(0, "holds this already, at 0x20-0x2F").Warns("title or remark: line 1")
		writeFrom(`awk '{ printf "%02X %s\n", 16 * (NR - 1), $0 }' c.hex`, "").Want(0, "holds this already, at 0x00-0xFF")
		writeFrom("sed '$s/^...//' c.hex", "-n").Want(0).Warns("Was a byte deleted")
		rig.WantBytes(t, "after all that", peek().Memory, want)

		want[0x20] = ^want[0x20]
		d.mct("write --data %02X --offset 0x20", want[0x20]).Want(0, "read them back: 0x20.")
		rig.WantBytes(t, "after a write", peek().Memory, want)
	})
}

func TestEndlessInputIsRefusedByItsLimit(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		rig.WriteFile(t, "cards.csv", []byte("text@0x20\nAda\n"))
		for command, limit := range map[string]string{
			"write /dev/zero": "4 MiB", "compare /dev/zero": "4 MiB", "restore /dev/zero": "4 MiB", "firmware import /dev/zero --dir f": "4 MiB",
			"batch /dev/zero": "8 MiB", "batch cards.csv --log /dev/zero --dry-run": "16 MiB",
		} {
			d.mct("%s", command).Want(2, "/dev/zero: too large: the limit is "+limit)
		}
		d.stdin = strings.Repeat(" ", int(maxInput)+1)
		d.mct("write -").Want(2, "standard input: too large: the limit is 4 MiB")
	})
}

func TestOverlongAnswerIsNoYes(t *testing.T) {
	h := &host{stdin: strings.NewReader("yes" + strings.Repeat(" ", int(maxAnswer))), stderr: io.Discard}
	if err := h.askYes("it is final"); !strings.Contains(fmt.Sprint(err), "the limit is 4 KiB") {
		t.Error(err)
	}
}
