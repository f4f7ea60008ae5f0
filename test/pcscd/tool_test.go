//go:build pcscd

package pcscd

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// withCard starts a pcscd whose one reader holds card, for the tool to find.
func withCard(t *testing.T, reader string, card *virtual.Card) (peek func() rig.State) {
	_, slots := start(t, daemon.Config{}, reader)
	slots[0].Load(t, card)
	inTempDir(t)
	return func() rig.State { return rig.Peek(slots[0].Reader, card) }
}

func TestReadEditWriteOnEveryFamily(t *testing.T) {
	inTempDir(t)
	for _, reader := range rig.Families {
		for card, options := range map[string]string{"sle4442": "--code FFFFFF", "sle4428": "--code ffff", "24c64": "--type 24c64"} {
			if reader == "au9520" && card == "24c64" {
				sh(t, "mct virtual -r %s -c %s -- mct read %s", reader, card, options).want(5, "cannot do that")
				continue
			}
			sh(t, `mct virtual --reader %s --card %s -- sh -ec '
				mct read -o a.bin %s
				printf edited | dd of=a.bin bs=1 seek=125 conv=notrunc
				mct write a.bin %s
				mct read | cmp - a.bin'`, reader, card, strings.Repeat(options, strings.Count(options, "type")), options).want(0, "Wrote 6 bytes")
		}
	}
}

func TestInfo(t *testing.T) {
	inTempDir(t)
	sh(t, "mct virtual -- mct info").want(0, "sle4442, 2-wire bus, 256 bytes", "chip maker 81, chip type 15", "Tries left:         3", "Applications:       none")
	sh(t, "mct virtual -c t1 -r gempc-twin -- mct info").want(0, "T=1", "IFSC 254", "F=512 D=32", "300000 bit/s", `"MCT-1"`)
	sh(t, "mct virtual -c t0 --atr 3b:80:0e:8e -- mct info").want(0, "T=14")
	sh(t, "mct virtual -c 24c02 -- mct info").want(0, "give --type")

	write(t, "health.bin", rig.HealthImage())
	sh(t, "mct virtual --image health.bin -- mct info").want(0, "Müster-Größe", "Testkasse Süd", "card maker TESTS", "Checksum:         right")
	var report struct {
		Type         string
		Size         int
		TriesLeft    int `json:"tries_left"`
		Applications []struct {
			AID    string
			Health struct {
				Fields     map[string]string
				ChecksumOK bool `json:"checksum_ok"`
			} `json:"health_insurance"`
		}
	}
	write(t, "health.bin", bytes.Replace(rig.HealthImage(), []byte("Test\x87"), []byte("\x1b[2J\x87"), 1))
	rig.Check(t, json.Unmarshal([]byte(sh(t, "mct virtual --image health.bin -- mct info --json").want(0).stdout), &report))
	if a := report.Applications[0]; report.Type != "sle4442" || report.Size != 256 || report.TriesLeft != 3 || a.AID != "D27600000101" ||
		a.Health.ChecksumOK || a.Health.Fields["first_names"] != "\x1bÄ2J" {
		t.Errorf("%+v", report)
	}
	write(t, "multi.bin", rig.MultiApplicationImage())
	for _, options := range []string{"--image health.bin", "--image multi.bin -c sle4428"} {
		if o := sh(t, "mct virtual %s -- mct info", options).want(0, `\x1b`); strings.Contains(o.stdout, "\x1b") {
			t.Errorf("a card's escape character reached the output:\n%q", o.stdout)
		}
	}
}

func TestFormatsRoundTrip(t *testing.T) {
	card := rig.FilledCard(t, "sle4442", 4)
	copy(card.Chip.Content().Memory[0x40:], make([]byte, 64)) // so that the dumps have a *
	peek := withCard(t, "acr39", card)
	write(t, "want", peek().Memory)
	for _, producer := range []string{
		"mct read -o f.hex; mv f.hex f", "mct read -o f.ihex; mv f.ihex f", "mct read -f dump >f", "xxd want >f", "xxd -a -u -g1 want >f", "xxd -p want >f",
		"hexdump -C want >f", "od -Ax -tx1z want >f", "xxd -i <want >f", "xxd want | sed 's/$/\\r/' | iconv -t UTF-16 >f", "cp want f",
	} {
		sh(t, "%s; mct write f --dry-run --allow-header", producer).want(0, "Nothing to write")
		sh(t, "mct virtual --image copy -- mct write f --code 0xFF,0xFF,0xFF; cmp copy want; rm copy").want(0)
	}
	sh(t, "mct read --offset 0x41 --length 2 --json").want(0, `"data": "0000"`, `"offset": 65`)
	sh(t, "mct read --offset 250 --length 7").want(2, "past the 256 bytes")
}

func TestWriteGuards(t *testing.T) {
	card := rig.Card(t, "sle4428")
	card.Chip.Content().Locked[0x30] = true
	peek := withCard(t, "omnikey3121", card)
	before := peek()
	write(t, "long.hex", []byte(strings.Repeat("00 11 22 33 44 55 66 77\n", 129)))
	write(t, "bad.hex", []byte("00 11\n\n22 3G\n"))
	write(t, "either", []byte("CAFE1337"))
	for command, want := range map[string]struct {
		status int
		text   string
	}{
		"write long.hex":                       {2, "line 129: too large"},
		"write bad.hex":                        {2, `line 3: "3G" is not hex`},
		"write either":                         {2, "--format"},
		"write missing":                        {2, "no such file"},
		"write --data 01 --offset 0x30":        {5, "--skip-protected"},
		"write --data 84 --offset 3":           {5, "--allow-header"},
		"write --data 01":                      {5, "readers reject"},
		"write --data 01 --offset 32 --code 1": {2, "No try was spent"},
		"protect --offset 8 --length 1":        {5, "--permanent"},
		"protect --offset 1020 --length 2":     {2, "1021 bytes that can be locked"},
		"verify --type sle4442":                {3, "does not answer as sle4442"},
		"verify --type sle9999":                {2, "Choose from"},
		"read --reader nothing":                {3, "no reader is called"},
		"frobnicate":                           {2, "unknown command"},
	} {
		sh(t, "MCT_CODE=FFFF mct %s", command).want(want.status, want.text)
	}
	sh(t, "mct write --data 01 --offset 32").want(2, "MCT_CODE")
	sh(t, "mct write --data 0102 --offset 32 --dry-run").want(0, "0x20-0x21", "FF FF", "-> 01 02")
	if after := peek(); after.Writes != 0 || after.Counter != before.Counter {
		t.Fatal("a refused command touched the card")
	}

	// Another card's dump: its header, counter and code differ.
	dump := append(rig.Random(1, 1021), 0x7F, 0, 0)
	write(t, "dump.bin", dump)
	sh(t, "MCT_CODE=FFFF mct write dump.bin --skip-protected").want(0, "header (0x00-0x03)", "counter (0x3FD)", "code (0x3FE-0x3FF)", "protected (0x30)")
	copy(dump, before.Memory[:4])
	copy(dump[1021:], before.Memory[1021:])
	dump[0x30] = 0xFF
	if !bytes.Equal(peek().Memory, dump) {
		t.Error("the card does not hold the dump")
	}
	sh(t, "echo 'FF D6 00 40 01 00' | scriptor").want(0, "69 82") // not left open
}

func TestWriteOnThreeWireCards(t *testing.T) {
	inTempDir(t)
	sh(t, "mct virtual -c sle4428 -- mct write --offset 1022 --data 1234 --code FFFF").want(5, "change-code")
	sh(t, "mct virtual -c sle4428 -- mct write --offset 32 --data 1234 --code 0102").want(4)
	sh(t, `printf '\222\043\020\221' >zeros; head -c 1020 /dev/zero >>zeros
		mct virtual -c sle4418 --image zeros -- mct write --offset 32 --data CAFE; xxd -s 32 -l 2 zeros`).want(0, "cafe")
}

func TestCodes(t *testing.T) {
	peek := withCard(t, "acr38", rig.Card(t, "sle4442"))
	sh(t, "mct change-code --code FFFFFF --new-code '1a 2b 3c'; MCT_CODE=1A:2B:3C mct verify --json").want(0, `"tries_left": 3`)
	sh(t, "mct protect --offset 8 --length 2 --code 1A2B3C --permanent; mct info").want(0, "Protected:          0x08-0x09")
	sh(t, "mct verify --code 000000").want(4, "tries left: 2")
	sh(t, "mct change-code --code 000000 --new-code 000000").want(4, "tries left: 1")
	sh(t, "mct verify --code 1A2B3C").want(5, "--last-try")
	if peek().Counter != 1 {
		t.Fatal("the last try was spent unasked")
	}
	sh(t, "mct verify --code 000000 --last-try").want(4, "last try")
	sh(t, "mct verify --code 1A2B3C --last-try").want(4, "blocked")
}

// onTerminal runs a command on a pseudo-terminal, and types each line once its prompt has appeared.
func onTerminal(t *testing.T, command string, dialogue ...string) string {
	t.Helper()
	const driver = `
import os, pty, sys, time
pid, fd = pty.fork()
if pid == 0:
    os.execvp("sh", ["sh", "-c", sys.argv[1]])
steps, seen = sys.argv[2:], b""
while True:
    try:
        data = os.read(fd, 4096)
    except OSError:
        break
    seen += data
    sys.stdout.buffer.write(data)
    if steps and steps[0].encode() in seen:
        time.sleep(0.3)  # the prompt comes just before the echo goes off
        os.write(fd, steps[1].encode() + b"\n")
        steps, seen = steps[2:], b""
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`
	return execute(t, exec.Command("/usr/bin/python3", append([]string{"-c", driver, "export TERM=xterm; unset NO_COLOR; " + command}, dialogue...)...)).want(0).stdout
}

func TestOnATerminal(t *testing.T) {
	peek := withCard(t, "omnikey3121", rig.Card(t, "sle4442"))
	screen := onTerminal(t, "mct change-code", "the code", "FFFFFF", "new code", "A1B2C3", "again", "A1B2C3")
	screen += onTerminal(t, "mct protect --offset 5 --length 1", "Type yes", "yes", "the code", "a1b2c3")
	if state := peek(); strings.Contains(strings.ToUpper(screen), "A1B2C3") || fmt.Sprintf("%X", state.Code) != "A1B2C3" || !state.Locked[5] {
		t.Errorf("code %X, screen:\n%s", state.Code, screen)
	}
	if screen := onTerminal(t, "mct read"); !strings.Contains(screen, "\x1b[33ma2") || !strings.Contains(screen, "protected 0x05") {
		t.Errorf("no colour or marks:\n%q", screen)
	}
	if screen := onTerminal(t, "NO_COLOR=1 mct read"); strings.Contains(screen, "\x1b") || !strings.Contains(screen, "header 0x00-0x03") {
		t.Errorf("colour, or no marks:\n%q", screen)
	}
	if screen := onTerminal(t, "mct virtual -c 24c256 -- mct read --type 24c256 -o long.bin"); !strings.Contains(screen, "Reading") {
		t.Errorf("no progress:\n%q", screen)
	}
}

// The table in docs/tool.md.
func TestRepairOfAnOverwrittenHeader(t *testing.T) {
	inTempDir(t)
	const erased, nonsense, otherBus, sameBus = "FF FF FF FF", "48 65 6C 6C", "92 23 10 91", "A2 FF 10 91"
	beyondRepair := map[string][]string{"omnikey3121": {erased, nonsense, otherBus}, "acr39": {erased}}
	for _, reader := range rig.Families {
		for _, header := range []string{erased, nonsense, otherBus, sameBus} {
			write(t, "card.bin", rig.Hex("%s", header))
			repair := sh(t, `mct virtual -r %s --image card.bin -- mct write --data "A2 13 10 91" --type sle4442 --allow-header --code FFFFFF`, reader)
			if slices.Contains(beyondRepair[reader], header) {
				repair.want(3, "--type")
				continue
			}
			repair.want(0)
			sh(t, "mct virtual -r omnikey3121 --image card.bin -- mct info").want(0, "sle4442")
		}
	}
	for reader, header := range map[string]string{"ftdi": erased, "ftdi-x": nonsense, "au9540": erased, "acr39": "00 00 00 00"} {
		write(t, "card.bin", rig.Hex("%s", header))
		sh(t, "mct virtual -r %s --image card.bin -- mct read", reader).want(3, "--type")
	}
}

func TestReadersDoctorAndSelftest(t *testing.T) {
	inTempDir(t)
	sh(t, "mct virtual -r au9520 -- mct readers").want(0, "058f:9520", "ifd-mct", "read only", "short APDUs only")
	sh(t, "PCSCLITE_CSOCK_NAME=$PWD/none mct info").want(3, "systemctl start pcscd")
	sh(t, "mct virtual -c none -- mct info").want(3, "Insert one")
	sh(t, "mct virtual -r gempc-twin -- mct info").want(3, "no known way")
	sh(t, "mct virtual -c t0 -- mct read").want(3, "processor card")
	sh(t, "! PCSCLITE_CSOCK_NAME=$PWD/none mct doctor --json").want(0, `"id": "pcscd"`, `"remedy"`)
	sh(t, "! IFDMCT_FIRMWARE_DIR=$PWD mct virtual -r au9540 -- mct doctor").want(0, "needs Alcor's firmware overlay", "mct firmware import")
	sh(t, "mct firmware import /bin/sh --dir firmware").want(2, "published hash")

	write(t, "health.bin", rig.HealthImage())
	for _, reader := range rig.Families {
		sh(t, "mct virtual -r %s --image health.bin -- mct selftest; cat mct-selftest.txt", reader).want(0, "256 bytes agree", "3 tries left", "family:")
		sh(t, "! grep -a Musterstadt mct-selftest.* && tshark -r mct-selftest.pcapng 2>/dev/null").want(0, "GET DESCRIPTOR")
	}
	if !bytes.Equal(read(t, "health.bin"), rig.HealthImage()) {
		t.Error("selftest wrote to the card")
	}
	sh(t, "mct virtual -r gempc-twin -c t1 -- mct selftest").want(0, "answered with 6D 00")
	sh(t, "! mct virtual -c mute -- mct selftest -o mute.txt && cat mute.txt").want(0, "FAILED")
}
