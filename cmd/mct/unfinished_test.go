package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

const addSecond = "app add F000000002 --label 'More notes' --size 9 --text second"

// loadWithApplication loads an SLE4442 with one application.
func (d *desk) loadWithApplication(text string) *virtual.Card {
	d.env["MCT_CODE"] = "FFFFFF"
	card := rig.Card(d.t, "sle4442")
	d.load(card)
	d.mct("app add F000000001 --text '%s'", text).Want(0)
	return card
}

// wantApplications checks that the card has both applications, and that the first one holds first. It looks at the chip itself, and
// also at what another program finds.
func (d *desk) wantApplications(card *virtual.Card, first string) {
	d.t.Helper()
	memory := d.load(card)().Memory
	d.program("00 A4 04 00 05 F0 00 00 00 01 -> 90 00", "00 A4 04 00 05 F0 00 00 00 02 -> 90 00", "00 B0 00 02 06 -> 73 65 63 6F 6E 64 90 00")
	if bytes.Count(memory, []byte(first)) != 1 || d.mct("read --app F000000001").Want(0).Stdout != first {
		d.t.Fatalf("the chip holds %q, which should have %q once", memory, first)
	}
}

func (d *desk) records() []string {
	paths, err := filepath.Glob(d.env["XDG_STATE_HOME"] + "/mct/unfinished/*")
	rig.Check(d.t, err)
	return paths
}

// duringDirectory is a number of bytes after which addSecond has half written the DIR.
const duringDirectory = 22

func TestHalfWrittenCardLeadsToTheCommandThatFinishesIt(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("Member 1")
		d.pull(card, duringDirectory, addSecond, "")
		peek := d.load(card)
		half := peek().Memory
		d.mct("info").Want(0, "Damaged DIR").Warns("half written", "mct app add F000000002")
		d.mct("app list").Want(0).Warns("half written")
		var said string
		for _, job := range []string{"app add F000000003", "app add F000000002", "write --text Hello", "write --app F000000001 --text Hello", "read --app F000000001"} {
			said = d.mct("%s", job).Want(5, "half written, since adding application F000000002").Stderr
		}
		rig.WantBytes(t, "after the refusals", peek().Memory, half)
		d.mct("%s", regexp.MustCompile("run `mct (.*)`").FindStringSubmatch(said)[1]).Want(0)
		d.wantApplications(card, "Member 1")
		if left := d.records(); len(left) > 0 {
			t.Errorf("still there: %v", left)
		}
	})
}

func TestOtherCardsDoNotPassForAPulledOne(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		for bytes := range 48 {
			pulled, pulledToo, same, nearlySame := d.loadWithApplication("Member 1"), d.loadWithApplication("Member 2"), d.loadWithApplication("Member 1"), d.loadWithApplication("Member 3")
			for i, card := range []*virtual.Card{pulled, pulledToo} {
				d.load(card)
				d.pull(card, bytes+i, addSecond, "")
			}
			for _, card := range []*virtual.Card{same, nearlySame, same, pulled, pulledToo} {
				d.load(card)
				d.mct("%s", addSecond) // the status is not checked: a card that already has the application may be refused
			}
			for card, first := range map[*virtual.Card]string{pulled: "Member 1", pulledToo: "Member 2", same: "Member 1", nearlySame: "Member 3"} {
				d.wantApplications(card, first)
			}
			d.env["XDG_STATE_HOME"] = t.TempDir()
		}
	})
}

func TestCardWithDataDoesNotPassForAPulledBlank(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.pull(card, 1, "app add F000000001 --text Hello", "")
		peek := d.loadBlank("sle4442")
		d.mct("write --text @home").Want(0) // its first byte is the tag that the job writes there
		want := peek().Memory
		d.mct("app add F000000001 --text Hello").Want(5, "not blank")
		rig.WantBytes(t, "the other card", peek().Memory, want)
	})
}

// When it loses power, a real chip may leave the byte that it was writing erased, or with only some bits programmed.
func TestPullThatLeavesAByteUndefined(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		for _, job := range []string{addSecond, "write --app F000000001 --text 'A longer text'", "write --app F000000001 --text A", "erase --yes"} {
			done := d.loadWithApplication("Member 1")
			d.mct("%s", job).Want(0)
			for bytes, next := 1, job; next != ""; bytes++ {
				for _, unprogrammed := range []byte{0xFF, 0x81} {
					card, last := d.loadWithApplication("Member 1"), 0
					old := slices.Clone(card.Chip.Content().Memory)
					card.Chip.Content().OnWrite = func(address int) { last = max(address, pick(address < 0, last, 0)) }
					if next = d.pull(card, bytes, job, ""); next == "" {
						break
					}
					if torn := &card.Chip.Content().Memory[last]; *torn == 0xFF {
						*torn = old[last] | unprogrammed
					} else {
						*torn |= unprogrammed
					}
					peek := d.load(card)
					d.mct("%s", next).Want(0)
					rig.WantBytes(t, fmt.Sprintf("%s, torn at %#x", job, last), peek().Memory, done.Chip.Content().Memory)
					d.env["XDG_STATE_HOME"] = t.TempDir()
				}
			}
		}
	})
}

func TestHalfWrittenApplicationTakesOtherContent(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("Member 1")
		d.pull(card, 3, "write --app F000000001 --text 'A longer text'", "")
		peek := d.load(card)
		d.mct("read --app F000000001").Want(5, "run `mct write --app F000000001` with the content")
		d.mct("write --app F000000001 --text Ada").Want(0)
		rig.WantBytes(t, "the application", peek().Memory[0x20:0x40], append([]byte("\x40\x03Ada"), blank(27)...))
	})
}

func TestHalfWrittenJobCanBeGivenUp(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("Member 1")
		d.pull(card, 1, "write --app F000000001 --text 'A longer text'", "")
		d.load(card)
		rig.Check(t, os.Remove(regexp.MustCompile(`delete (.*)`).FindStringSubmatch(d.mct("read --app F000000001").Want(5, "give it up").Stderr)[1]))
		d.mct("read --app F000000001").Want(0, "Member 1")

		card = d.loadWithApplication("Member 1")
		d.pull(card, duringDirectory, addSecond, "")
		peek := d.load(card)
		d.mct("erase --yes").Want(0)
		rig.WantBytes(t, "erased", peek().Memory[0x11:], blank(256-0x11))
		if left := d.records(); len(left) > 0 {
			t.Errorf("still there: %v", left)
		}
	})
}

func TestHalfErasedDirectoryLeadsToErase(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("A")
		d.pull(card, 3+2, "erase --yes", "")
		peek := d.load(card)
		d.mct("app add F000000002").Want(5, "run `mct erase`")
		d.mct("erase --yes").Want(0)
		rig.WantBytes(t, "erased", peek().Memory[0x11:], blank(256-0x11))
	})
}

func TestJobGoesAheadWhereItsPlanCannotBeSaved(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("Member 1")
		rig.WriteFile(t, "file", nil)
		d.env["XDG_STATE_HOME"], _ = filepath.Abs("file")
		d.mct("%s", addSecond).Want(0).Warns("could not be saved", "XDG_STATE_HOME")
		d.wantApplications(card, "Member 1")

		d.runWithPull(card, 2, "app add F000000003", "").Want(3, "`mct backup FILE`").Lacks("Running this again")
		peek := d.load(card)
		d.mct("backup -").Want(0).Prints(fmt.Sprintf("%X", peek().Memory))
	})
}

func TestRecordOfALaterReleaseIsNotGuessedAt(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("Member 1")
		d.pull(card, duringDirectory, addSecond, "")
		path := d.records()[0]
		rig.WriteFile(t, path, bytes.Replace(rig.ReadFile(t, path), []byte(`"format":1`), []byte(`"format":2`), 1))
		d.load(card)
		d.mct("%s", addSecond).Want(1, path, "format is 2", "Move it out")
		rig.Check(t, os.Remove(path))
		d.mct("erase --yes").Want(0)
	})
}

func TestHalfWrittenCardIsNotLockedOrOverwrittenWithoutAWord(t *testing.T) {
	for _, flaws := range [][]string{nil, {"hides-data"}} {
		on(t, "omnikey3121", func(t *testing.T, d *desk) {
			card := rig.Flawed(t, rig.Card(t, "sle4442"), flaws...)
			peek := d.loadLocked(card)
			d.mct("app add F000000001 --text 'Member 1'").Want(0)
			d.pull(card, duringDirectory, addSecond, "")
			d.load(card)
			if flaws == nil {
				d.mct("backup card.json").Want(0).Warns("half written")
				d.mct("write --text A --offset 0x20 --dry-run").Want(0).Warns("half written", "impossible to finish")
			}
			d.runCommandsIn(d.mct("protect --offset 0x11 --length 4 --permanent").Want(5, "half written").Stderr)
			if state := peek(); slices.Contains(state.Locked, true) || !bytes.Contains(state.Memory, []byte("second")) {
				t.Fatalf("the chip holds %q, and has protected %v", state.Memory, state.Locked)
			}
			d.mct("read --app F000000001 --verify").Want(0, "Member 1")
		})
	}
}

func TestRefusalAfterAnEarlierWriteWasFinishedSaysSo(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := d.loadWithApplication("Member 1")
		d.pull(card, 3, "write --app F000000001 --text 'A longer text'", "")
		peek := d.load(card)
		d.mct("write --app F000000001 --offset 250 --text A").Want(6, "not enough room", "now holds that write's content").Lacks("Nothing was")
		rig.WantBytes(t, "the application", peek().Memory[0x20:0x2F], []byte("\x40\x0DA longer text"))
	})
}

func TestWornCellUndoesAJobOnTheApplications(t *testing.T) {
	onModel(t, rig.Reader(t, "acr39"), func(t *testing.T, d *desk) {
		for _, kind := range []string{"sle4442", "24c02"} {
			for _, job := range []struct {
				pulledJob
				trial int // the address of the driver's trial write on a 24C02, or -1 if the loop below does not reach it
			}{
				{pulledJob: pulledJob{command: oneApplication[0]}, trial: 0x1A},
				{pulledJob: pulledJob{command: addSecond, before: oneApplication}, trial: -1},
				{pulledJob: pulledJob{command: "write --app F000000001 --text 'a longer note'", before: oneApplication}, trial: 0x22},
			} {
				newCard, undone := d.prepareFor(job.pulledJob, kind), 0
				for address := range 0x48 {
					card := rig.Flawed(t, newCard(), fmt.Sprintf("stuck-bit=%d:7", address))
					peek := d.loadFor(job.pulledJob, card, kind)
					want := peek()
					if want.Memory[address]&0x80 == 0 { // a cell with this bit stuck at 1 could not hold this value
						continue
					}
					outcome := d.run(job.command, kind)
					if outcome.Status == 0 {
						continue
					}
					if rig.IsI2C(card) && address == job.trial { // the driver cannot undo a failed trial write
						outcome.Want(6, "may be half written")
						want.Memory[address] = peek().Memory[address]
						rig.Check(t, os.Remove(d.records()[0]))
					} else {
						outcome.Want(6, "put back as it was")
					}
					wantState(t, fmt.Sprintf("%s on an %s that is worn at %#x", job.command, kind, address), peek(), want)
					undone++
				}
				if undone == 0 || len(d.records()) > 0 {
					t.Fatalf("%s on an %s: %d undone, and left %v", job.command, kind, undone, d.records())
				}
			}
		}
	})
}
