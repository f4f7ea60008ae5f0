//go:build pcscd

package pcscd

import (
	"bytes"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// onTerminal runs a command on a pseudo-terminal, and types each line once its prompt has appeared.
func onTerminal(t *testing.T, command string, dialogue ...string) string {
	t.Helper()
	const driver = `
import os, pty, sys, termios, time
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
        for _ in range(6000):  # a prompt for a code comes just before the echo goes off
            if steps[0] not in ("the code", "new code", "again") or not termios.tcgetattr(fd)[3] & termios.ECHO:
                break
            time.sleep(0.01)
        os.write(fd, steps[1].encode() + b"\n")
        steps, seen = steps[2:], b""
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`
	return rig.Execute(t, exec.Command(rig.Python, append([]string{"-c", driver, "export TERM=xterm; unset NO_COLOR; " + command}, dialogue...)...)).Want(0).Stdout
}

func TestOnATerminal(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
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
}

func TestEveryLongStageShowsItsProgress(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	inTempDir(t)
	rig.WriteFile(t, "24c32.bin", rig.Random(1, 4096))
	rig.WriteFile(t, "cards.csv", fmt.Appendf(nil, "hex@32\n%X\n", rig.Random(1, 200)))
	t.Setenv("MCT_CODE", "FFFF")
	for _, c := range [][3]string{
		{"24c32 --image 24c32.bin", "read -o checked.bin", "Checking the card's size"},
		{"24c32 --image 24c32.bin", "read -o stated.bin --type 24c32", "Reading"},
		{"sle4428", "backup card.json", "Reading the protection"},
		{"sle4428", "protect --offset 32 --length 200 --permanent", "Protecting"},
		{"sle4428", "batch cards.csv", "Writing"},
	} {
		if screen := onTerminal(t, fmt.Sprintf("mct virtual -c %s -- mct %s", c[0], c[1])); !regexp.MustCompile(c[2] + ` +0%`).MatchString(screen) {
			t.Errorf("mct %s shows no progress of %q:\n%q", c[1], c[2], screen)
		}
	}
}

func TestReadAsksBeforeItReplacesAFile(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	peek := withCard(t, "omnikey3121", rig.Card(t, "sle4442"))
	rig.WriteFile(t, "only-copy.bin", []byte("precious"))
	onTerminal(t, "mct read -o only-copy.bin; test $? = 5", "Type yes", "")
	if got := rig.ReadFile(t, "only-copy.bin"); string(got) != "precious" {
		t.Fatalf("the file holds %q", got)
	}
	onTerminal(t, "mct read -o only-copy.bin && mct read -o only-copy.bin --force", "Type yes", "yes")
	rig.WantBytes(t, "afterwards", peek().Memory, rig.ReadFile(t, "only-copy.bin"))
}

func TestHeaderThatReadersRejectIsConfirmedOnATerminal(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	peek := withCard(t, "acr39", rig.Card(t, "sle4442"))
	want := peek().Memory
	rig.WriteFile(t, "ff.bin", bytes.Repeat([]byte{0xFF}, 256))
	onTerminal(t, "mct write ff.bin --allow-header --code FFFFFF; test $? = 5", "could then stop working", "no")
	rig.WantBytes(t, "afterwards", peek().Memory, want)
}

func TestCardsTextCannotControlTheTerminal(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	inTempDir(t)
	screen := onTerminal(t, `mct virtual -- sh -c 'mct write --data 1B5B324A41 --offset 32 --code FFFFFF; mct read -f text'`)
	if !strings.Contains(screen, `\x1b[2JA`) {
		t.Errorf("%q", screen)
	}
}

func TestSelftestAsksBeforeItWrites(t *testing.T) {
	if handedOff(t, rig.Python) {
		return
	}
	peek := withCard(t, "acr39", rig.FilledCard(t, "sle4442", 1))
	before := peek()
	screen := onTerminal(t, "mct selftest --write", "Type yes", "yes", "the code", "FFFFFF")
	if after := peek(); after.Writes < 32 || slices.Contains(after.Locked, true) || !strings.Contains(screen, "mct virtual --reader acr39 --card sle4442 --") {
		t.Errorf("%d bytes were written\n%s", after.Writes, screen)
	}
	rig.WantBytes(t, "afterwards", peek().Memory, before.Memory)
}
