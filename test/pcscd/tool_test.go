//go:build pcscd

package pcscd

import (
	"bytes"
	"os"
	"os/exec"
	"sync/atomic"
	"testing"
	"time"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// The tool's jobs are tested in cmd/mct. These tests need the built program as a process of its own.

// withCard starts a pcscd whose one reader holds card, for the tool to find.
func withCard(t *testing.T, reader string, card *virtual.Card) (peek func() rig.State) {
	_, slots := start(t, daemon.Config{}, reader)
	slots[0].Load(t, card)
	inTempDir(t)
	return func() rig.State { return rig.Peek(slots[0].Reader, card) }
}

func TestCtrlCStopsAWriteBetweenTwoCommands(t *testing.T) {
	if handedOff(t) {
		return
	}
	card := rig.Card(t, "sle4418")
	var writer atomic.Pointer[os.Process]
	card.Chip.Content().OnWrite = func(address int) {
		if address == 0x300 { // this is in the second command, because a write starts at its highest address
			_ = writer.Load().Signal(os.Interrupt) // if this fails, so does the check below
			time.Sleep(200 * time.Millisecond)     // for the signal to arrive
		}
	}
	peek := withCard(t, "omnikey3121", card)
	want := peek().Memory
	rig.WriteFile(t, "zeros.bin", make([]byte, 0x300))
	var stderr bytes.Buffer
	c := exec.Command("mct", "write", "zeros.bin", "--offset", "0x100")
	c.Stderr = &stderr
	rig.Check(t, c.Start())
	writer.Store(c.Process)
	_ = c.Wait() // the status is checked below
	rig.Outcome{T: t, Stderr: stderr.String(), Status: c.ProcessState.ExitCode()}.Want(130, "half written: 0x300-0x3FF has been written, and 0x100-0x2FF has not")
	clear(want[0x300:])
	rig.WantBytes(t, "afterwards", peek().Memory, want)
}

func TestRedirectionsAndPipes(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	withCard(t, "acr39", rig.FilledCard(t, "sle4442", 4))
	rig.Sh(t, "mct read --offset 64 --length 8 >part.bin").Want(0).Warns("--offset 0x40")
	rig.Sh(t, "mct read | mct compare - --format raw").Want(0, "the same at 0x00-0xFF")
	rig.Sh(t, `printf 'FF B0 00 00 80\nFF B0 00 80 80\n' | scriptor >f 2>&1; mct compare f`).Want(0, "the same at 0x00-0xFF")
}

func TestDoctorFindsAMissingDaemonAndAMissingOverlay(t *testing.T) {
	if handedOff(t) {
		return
	}
	inTempDir(t)
	rig.Sh(t, "PCSCLITE_CSOCK_NAME=$PWD/none mct info").Want(3, "systemctl start pcscd")
	rig.Sh(t, "PCSCLITE_CSOCK_NAME=$PWD/none mct doctor --json").Want(1).Prints(`"id": "pcscd"`, `"remedy"`)
	rig.Sh(t, "IFDMCT_FIRMWARE_DIR=$PWD mct virtual -r au9540 -- mct doctor").Want(1).Prints("needs Alcor's firmware overlay", "mct firmware import")
}

// Each write resets the card when it ends. That invalidates the connections of the waiting jobs, which must then start again.
func TestJobsAtOnceAllSucceed(t *testing.T) {
	if handedOff(t) {
		return
	}
	peek := withCard(t, "omnikey3121", rig.Card(t, "sle4442"))
	want := peek().Memory
	copy(want[0x20:], "abcd")
	rig.Sh(t, `at=32; for letter in a b c d; do
		(mct write --text $letter --offset $at --code FFFFFF >/dev/null || echo failed; for i in 1 2 3 4 5; do mct info | grep -q sle4442 || echo failed; done) &
		at=$((at + 1))
	done; wait`).Want(0).Lacks("failed")
	rig.WantBytes(t, "afterwards", peek().Memory, want)
}
