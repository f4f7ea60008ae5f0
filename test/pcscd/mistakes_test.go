//go:build pcscd

package pcscd

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

func wantNone(t *testing.T, o outcome, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(o.stdout+o.stderr, part) {
			t.Errorf("%q must not be in:\n%s%s", part, o.stdout, o.stderr)
		}
	}
}

func wantMemory(t *testing.T, got rig.State, want []byte) {
	t.Helper()
	if !bytes.Equal(got.Memory, want) {
		t.Fatalf("the chip holds\n% .1024X\nwant\n% .1024X", got.Memory, want)
	}
}

func onEveryFamily(t *testing.T, f func(t *testing.T, reader string)) {
	for _, reader := range rig.Families {
		t.Run(reader, func(t *testing.T) { f(t, reader) })
	}
}

func TestWrongTypeOnACardLeftOpen(t *testing.T) {
	onEveryFamily(t, func(t *testing.T, reader string) {
		peek := withCard(t, reader, rig.Card(t, "sle4428"))
		want := peek().Memory
		clear(want[4:1021])
		write(t, "zeros.bin", make([]byte, 1024))
		leaveOpen(t, "00 20 00 00 02 FF FF -> 90 00")
		sh(t, "mct write -t sle4418 zeros.bin --code FFFF 2>&1").want(0, "is an sle4428, not an sle4418", "counter (0x3FD)")
		wantMemory(t, peek(), want)
	})
}

// leaveOpen is a program that runs a script and disconnects without a reset.
func leaveOpen(t *testing.T, script ...string) {
	context := rig.Context(t)
	readers, err := context.ListReaders()
	rig.Check(t, err)
	c, err := context.Connect(readers[0], pcsc.Shared, pcsc.AnyProtocol)
	rig.Check(t, err)
	rig.Script(t, c, script...)
	rig.Check(t, c.Disconnect(pcsc.Leave))
}

func TestProgramThatMisreadsARightCode(t *testing.T) {
	peek := withCard(t, "omnikey3121", rig.Card(t, "sle4442"))
	leaveOpen(t, "FF A4 00 00 01 06 -> 90 00")
	leaveOpen(t, "FF 20 00 00 03 FF FF FF -> 90 07", "FF 20 00 00 03 00 00 00 -> 90 03", "FF 20 00 00 03 12 34 56 -> 90 01", "FF 20 00 00 03 11 11 11 -> 69 85")
	sh(t, "mct verify --code FFFFFF --last-try").want(5, "held its last try back")
	sh(t, "mct verify --code FFFFFF --last-try").want(0)
	if counter := peek().Counter; counter != 7 {
		t.Errorf("the counter is %02X", counter)
	}
}

func TestDumpOfAnotherCardKeepsAnI2CHeader(t *testing.T) {
	peek := withCard(t, "omnikey3121", rig.Card(t, "24c64-atr"))
	want, dump := peek().Memory, rig.Card(t, "sle4442").Chip.Content().Memory
	write(t, "sle4442.bin", dump)
	wantNone(t, sh(t, "mct write sle4442.bin").want(5, "readers reject"), "--allow-header")
	wantMemory(t, peek(), want)

	write(t, "full.bin", bytes.Repeat(dump, 32))
	sh(t, "mct write full.bin").want(0, "Left alone: header")
	copy(want[4:], bytes.Repeat(dump, 32)[4:])
	wantMemory(t, peek(), want)
}

func TestHeaderThatReadersReject(t *testing.T) {
	peek := withCard(t, "acr39", rig.Card(t, "sle4442"))
	want := bytes.Repeat([]byte{0xFF}, 256)
	write(t, "ff.bin", want)
	copy(want, peek().Memory[:4])
	wantNone(t, sh(t, "mct write ff.bin --code FFFFFF 2>&1").want(0, "readers would reject"), "--allow-header")
	wantNone(t, sh(t, "mct write ff.bin 2>&1").want(0, "differs from the file in 4 bytes"), "holds this already")
	wantNone(t, sh(t, "mct write --data FF -n 2>&1").want(0, "could go mute"), "--allow-header")
	onTerminal(t, "mct write ff.bin --allow-header --code FFFFFF; test $? = 5", "could go mute", "no")
	wantMemory(t, peek(), want)
	sh(t, "mct write ff.bin --allow-header --code FFFFFF 2>&1").want(0, "could go mute")
}

func TestSLE4418IsNotGivenACode(t *testing.T) {
	for _, ending := range []string{"ABC", "\xFF\x00\x00", "A\x00\x00", "\x00\x00\x00"} {
		t.Run(fmt.Sprintf("%X", ending), func(t *testing.T) {
			card := rig.FilledCard(t, "sle4418", 1)
			copy(card.Chip.Content().Memory[1021:], ending)
			peek := withCard(t, "omnikey3121", card)
			want := peek().Memory
			sh(t, "mct verify -t sle4428 --code FFFF").want(5, "has no code")
			sh(t, "mct change-code -t auto --code 0000 --new-code 1234").want(5, "has no code")
			wantMemory(t, peek(), want)
		})
	}
}

func TestWholeReadProvesTheSizeOrSaysThatItCannot(t *testing.T) {
	for _, reader := range []string{"omnikey3121", "acr39", "acr38-legacy", "au9540", "ftdi"} {
		t.Run(reader, func(t *testing.T) {
			card := rig.Card(t, "24c64")
			memory := card.Chip.Content().Memory
			copy(memory, rig.Random(1, 64))
			copy(memory[0x1000:], memory[:64])
			memory[0x1F00] = 0x42
			peek := withCard(t, reader, card)
			sh(t, "mct info; mct read -o card.bin 2>&1").want(0, "not proven", "Saved 8192 bytes of the 24c64 to card.bin: 0x00-0x1FFF", "cannot be proven")
			wantMemory(t, peek(), read(t, "card.bin"))
			sh(t, "mct info -t 24c32; mct read -o half.bin 2>&1").want(0, "an earlier --type")
		})
	}
}

func TestFilesThatWouldBeMisread(t *testing.T) {
	peek := withCard(t, "omnikey3121", rig.FilledCard(t, "sle4442", 2))
	want := peek().Memory
	t.Setenv("MCT_CODE", "FFFFFF")
	sh(t, "mct read -o c.hex; mct read -o c.bin").want(0)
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
		wantNone(t, sh(t, "(%s) >f.txt; mct write f.txt --offset 64", producer).want(2, doubt), "--format raw")
	}
	sh(t, "(echo Card 17; sed -n 3p c.hex) >f.txt; mct write f.txt --offset 32 2>&1").want(0, "title or remark: line 1", "holds this already, at 0x20-0x2F")
	sh(t, "mct write --data 00 --offset 00000020").want(2, "write 0x20")
	sh(t, "mct read --length 010").want(2, "hex or decimal")
	sh(t, `awk '{ printf "%%02X %%s\n", 16 * (NR - 1), $0 }' c.hex >f.txt; mct write f.txt`).want(0, "holds this already, at 0x00-0xFF")
	sh(t, "sed '$s/^...//' c.hex >f.txt; mct write f.txt -n 2>&1").want(0, "Was a byte deleted")
	sh(t, "mct read --offset 64 --length 8 -o part.hex 2>&1").want(0, "--offset 0x40", "--format dump")
	sh(t, "mct read --offset 64 --length 8 2>&1 >part.bin").want(0, "--offset 0x40")
	wantNone(t, sh(t, "mct read --offset 64 --length 8 -f dump -o part.hex; mct write part.hex").want(0, "at 0x40-0x47"), "Warning")
	wantMemory(t, peek(), want)

	sh(t, "mct write --data %02X --offset 0x20", ^want[0x20]).want(0, "read them back: 0x20.")
	want[0x20] = ^want[0x20]
	wantMemory(t, peek(), want)
}

func TestSkippedBytesAreNotSaidToBeOnTheCard(t *testing.T) {
	card := rig.Card(t, "sle4442")
	card.Chip.Content().Locked[8] = true
	peek := withCard(t, "omnikey3121", card)
	want := peek().Memory
	wantNone(t, sh(t, "mct write --data 00FF --offset 8 --skip-protected").want(0, "differs from the file in 1 byte"), "holds this")
	sh(t, "mct write --data 00FF --offset 8 --skip-protected --json").want(0, `"omitted": 1`)
	wantMemory(t, peek(), want)
}

func TestReadAsksBeforeItReplacesAFile(t *testing.T) {
	peek := withCard(t, "omnikey3121", rig.Card(t, "sle4442"))
	write(t, "only-copy.bin", []byte("precious"))
	onTerminal(t, "mct read -o only-copy.bin; test $? = 5", "Type yes", "")
	if got := read(t, "only-copy.bin"); string(got) != "precious" {
		t.Fatalf("the file holds %q", got)
	}
	onTerminal(t, "mct read -o only-copy.bin && mct read -o only-copy.bin --force", "Type yes", "yes")
	wantMemory(t, peek(), read(t, "only-copy.bin"))
}

func TestInterruptedWriteSaysHowFarItCame(t *testing.T) {
	card := rig.Card(t, "sle4418")
	var writer atomic.Pointer[os.Process]
	card.Chip.Content().OnWrite = func(address int) {
		if address == 0x300 { // the second piece, since the write runs from the end down
			_ = writer.Load().Signal(os.Interrupt) // the test fails without it
			time.Sleep(200 * time.Millisecond)     // for the signal to arrive
		}
	}
	peek := withCard(t, "omnikey3121", card)
	want := peek().Memory
	write(t, "zeros.bin", make([]byte, 0x300))
	var stderr bytes.Buffer
	c := exec.Command("mct", "write", "zeros.bin", "--offset", "0x100")
	c.Stderr = &stderr
	rig.Check(t, c.Start())
	writer.Store(c.Process)
	_ = c.Wait() // the status is checked below
	outcome{t: t, stderr: stderr.String(), status: c.ProcessState.ExitCode()}.want(130, "half written: 0x300-0x3FF is new, and 0x100-0x2FF is not")
	clear(want[0x300:])
	wantMemory(t, peek(), want)
}
