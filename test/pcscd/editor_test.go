//go:build pcscd

package pcscd

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

// terminal is a private tmux server with one window of 80 columns and 24 lines.
type terminal struct {
	t    *testing.T
	tmux string
}

func startEditor(t *testing.T, command string) terminal {
	socket, err := os.MkdirTemp(rig.RunDir, "")
	rig.Check(t, err)
	s := terminal{t: t, tmux: fmt.Sprintf("env -u TMUX LC_ALL=C.UTF-8 tmux -f /dev/null -S %s/tmux", socket)}
	rig.Sh(t, `SHELL=/bin/sh %s new-session -d -x 80 -y 24 '%s; echo "status $?"; sleep 600' >/dev/null 2>&1`, s.tmux, command).Want(0)
	t.Cleanup(func() { rig.Sh(t, "%s kill-server", s.tmux) })
	s.await("^Q quit")
	return s
}

func (s terminal) screen(flags string) string {
	return rig.Sh(s.t, "%s capture-pane -p %s", s.tmux, flags).Want(0).Stdout
}

func (s terminal) await(parts ...string) {
	s.t.Helper()
	deadline := time.Now().Add(rig.Patience)
	for _, part := range parts {
		for !strings.Contains(s.screen(""), part) {
			if time.Now().After(deadline) {
				s.t.Fatalf("no %q on the screen:\n%s", part, s.screen(""))
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
}

// press sends keys, which are named as in tmux's send-keys, and waits until each of parts is on the screen.
func (s terminal) press(keys string, parts ...string) {
	s.t.Helper()
	rig.Sh(s.t, "%s send-keys %s", s.tmux, keys).Want(0)
	s.await(parts...)
}

func TestEditorOnEveryFamily(t *testing.T) {
	rig.Parallel(t)
	for _, job := range rig.WritingJobs() {
		t.Run(job.Reader+" "+job.Card, func(t *testing.T) {
			if handedOff(t, "tmux") {
				return
			}
			peek := withCard(t, job.Reader, rig.Card(t, job.Card))
			want := peek().Memory
			s := startEditor(t, "mct edit --type "+job.Card)
			s.press("g 4 0 Enter c a f e 0 0 C-z Tab Hi", "*CA*FE*48*69 FF", "4 changed")
			s.press("C-s", "0x40-0x43", "-> CA FE 48 69")
			rig.WantBytes(t, "in the review", peek().Memory, want)
			s.press("C-y")
			if job.Code != "" {
				s.await("Type the code")
				s.press(job.Code + " C-y")
			}
			s.await("Written and read back: 4 bytes", "0 changed")
			copy(want[0x40:], "\xCA\xFEHi")
			rig.WantBytes(t, "written", peek().Memory, want)
			s.press("C-q", "Wrote 4 bytes", "status 0")
		})
	}
}

func TestEditorGuardsTheCard(t *testing.T) {
	if handedOff(t, "tmux") {
		return
	}
	_, slots := start(t, daemon.Config{}, "omnikey3121")
	slot, card, other := slots[0], rig.Card(t, "sle4442"), rig.FilledCard(t, "sle4442", 1)
	card.Chip.Content().Locked[9] = true
	card.Chip.Content().Security[0] = 3
	slot.Load(t, card)
	s := startEditor(t, "NO_COLOR=1 mct edit")
	s.await("^A2^13^10^91", "#FF", "#protected")
	s.press("Home 0", "That is the header")
	s.press("g 9 Enter 0", "is protected")
	s.press("/ D276 Enter", "0x15 (21)")
	s.press("g 20 Enter 010203", "3 changed")
	if screen := s.screen("-e"); regexp.MustCompile(`[\[;]3[0-8][;m]`).MatchString(screen) {
		t.Errorf("colour:\n%q", screen)
	}

	slot.Remove()
	s.await("CARD REMOVED")
	s.press("C-s", "Your edits are kept", "no card")
	slot.Load(t, other)
	s.await("CARD INSERTED")
	s.press("C-s", "Review", "OTHER DATA")
	s.press("C-y", "To write to it")
	s.press("C-c", "^Q quit")

	// A swap while the code is being typed.
	slot.Load(t, card)
	s.press("C-s", "It holds the same")
	s.press("C-y yes C-y", "Tries left: 2")
	s.press("FFFFFF", "******")
	slot.Load(t, other)
	s.await("nothing was written")
	if state := rig.Peek(slot.Reader, other); state.Writes != 0 || state.Counter != 7 {
		t.Fatalf("the other card has %d writes, and the counter %03b", state.Writes, state.Counter)
	}

	slot.Load(t, card)
	s.press("C-s", "It holds the same")
	s.press("C-y yes C-y", "Tries left: 2")
	s.press("00 C-y", "No try was spent")
	s.press("000000 C-y", "wrong code; tries left: 1")
	slot.Do(func() { card.Chip.Content().Tear.After(1) })
	s.press("C-s", "Review")
	s.press("C-y yes C-y", "Tries left: 1")
	s.press("FFFFFF C-y", "last try")
	s.press("yes C-y", "0x20-0x22 may have changed", "Your edits are kept")
	s.press("C-q", "lose them?")
	s.press("C-c", "3 changed")

	slot.Load(t, card)
	s.press("C-s", "0x21-0x22")
	s.press("C-y yes C-y", "Tries left: 3")
	s.press("FFFFFF C-y", "Written and read back: 2 bytes")
	rig.WantBytes(t, "after the pull", rig.Peek(slot.Reader, card).Memory[0x20:0x24], rig.Hex("01 02 03 FF"))
	s.press("77 C-q C-y", "Not written: 1 byte", "status 0")
}

func TestEditorOnTheLargestCard(t *testing.T) {
	if handedOff(t, "tmux") {
		return
	}
	card := rig.Card(t, "24c1024")
	copy(card.Chip.Content().Memory[0x1ABCD:], "needle")
	peek := withCard(t, "acr39", card)
	s := startEditor(t, "mct edit --type 24c1024")
	s.press("/ needle Enter", "0x1ABCD", "o.........")
	s.press("End 42 C-s", "0x1FFFF", "-> 42")
	s.press("C-y", "Written and read back: 1 byte")
	rig.WantBytes(t, "the last bytes", peek().Memory[0x1FFFE:], rig.Hex("FF 42"))
}

func TestEditorKeepsPastedTextOffTheCardAndSavesItWhenItsTerminalCloses(t *testing.T) {
	if handedOff(t, "tmux") {
		return
	}
	peek := withCard(t, "omnikey3121", rig.Card(t, "sle4432"))
	s := startEditor(t, "mct edit")
	rig.Sh(t, `printf 'CAFEw\n\nqy\n\tuy\n' | %s load-buffer -; %[1]s paste-buffer`, s.tmux).Want(0)
	s.await("*CA*FE*75*79", "4 changed")
	rig.Sh(t, "%s respawn-pane -k 'sleep 600'", s.tmux).Want(0)
	rig.Eventually(t, "the saved edits", func() bool {
		saved, _ := os.ReadFile("mct-edits.hex")
		return strings.HasSuffix(string(saved), ":00000001FF\n")
	})
	rig.WantBytes(t, "after the paste", peek().Memory[0x20:0x24], rig.Hex("FF FF FF FF"))
	rig.Sh(t, "mct write mct-edits.hex").Want(0)
	rig.WantBytes(t, "from the file", peek().Memory[0x20:0x24], rig.Hex("CA FE 75 79"))
}

// This test checks the released keys of the editor's JSON report. commands.txt has those of other commands, but cannot run the editor,
// which needs a terminal.
func TestReleasedKeysOfTheEditor(t *testing.T) {
	if handedOff(t, "tmux") {
		return
	}
	withCard(t, "omnikey3121", rig.Card(t, "sle4432"))
	s := startEditor(t, "mct edit --json >report.json")
	s.press("42 C-s", "-> 42")
	s.press("C-y", "Written and read back: 1 byte")
	s.press("C-q", "status 0")
	keys := result(t, "cat report.json")
	for _, key := range []string{".unwritten:float64", ".writes[].changed:float64", ".writes[].changes[].new:string"} {
		if !slices.Contains(keys, key) {
			t.Errorf("no %s in %v", key, keys)
		}
	}
}

func TestReadmeShowsTheEditorsScreen(t *testing.T) {
	if handedOff(t, "tmux") {
		return
	}
	inTempDir(t)
	rig.Sh(t, `mct virtual --image card.bin -- sh -ec 'export MCT_CODE=FFFFFF; mct write --offset 8 --text 0042; mct protect --offset 8 --length 4 --permanent
		mct app add F041424301 --label Member --text "Grace Hopper, valid to 2026"'`).Want(0)
	s := startEditor(t, "NO_COLOR=1 mct virtual --image card.bin -- mct edit")
	s.press("Tab C-f 2026 Enter 2027", "1 changed", "0x3F (63)")
	if !strings.Contains(string(rig.ReadFile(t, filepath.Join(rig.Root, "README.md"))), s.screen("")) {
		t.Errorf("the README lacks this screen:\n%s", s.screen(""))
	}
	s.press("C-q C-y", "status 0")
}
