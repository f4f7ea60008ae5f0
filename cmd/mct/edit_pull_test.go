package main

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"ifdmct/client"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// pulledEdit is an edit of six bytes, which takes two commands to write. The card is pulled during that write.
type pulledEdit struct {
	*desk
	kind           string
	card           *virtual.Card
	before, edited []byte
}

const pulledBytes = 6

func newPulledEdit(d *desk, kind string, after int) pulledEdit {
	p := pulledEdit{desk: d, kind: kind, card: rig.FilledCard(d.t, kind, 1)}
	copy(p.card.Chip.Content().Memory[0x7C:], rig.Hex("11 11 11 11 11 11 11 11"))
	p.card.Chip.Content().Tear.After(after)
	p.before = d.load(p.card)().Memory
	p.edited = slices.Clone(p.before)
	copy(p.edited[0x7C:], rig.Hex("A1 A2 11 A3 A4 A5 11 A6"))
	return p
}

func (p pulledEdit) memory() []byte { return rig.Peek(p.slot.Reader, p.card).Memory }

// run makes the edits and writes them. After the pull, it calls then to go on in the editor.
func (p pulledEdit) run(flags string, then func(*editorUser)) rig.Outcome {
	return p.edit(flags+" --type "+p.kind, func(u *editorUser) {
		u.typeAt(0x7C, "A1A211A3A4A511A6")
		u.write("A write is unfinished", "may have changed. With that card in, ^S writes them again", "?A4?A5 11?A6")
		then(u)
	})
}

func sweepPulls(t *testing.T, f func(t *testing.T, p pulledEdit)) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		for after := range pulledBytes + 1 {
			f(t, newPulledEdit(d, kind, after))
		}
	})
}

func TestEditorFinishesAWriteAfterAPullAtAnyByte(t *testing.T) {
	sweepPulls(t, func(t *testing.T, p pulledEdit) {
		p.run("", func(u *editorUser) {
			p.load(p.card)
			u.press("^S", "looks like the half-written one")
			u.press("^C")
			u.write("Written and read back", "0 changed")
			u.press("^Q")
		}).Want(0, "is finished", "0x7C-0x7D, 0x7F-0x81, 0x83").Lacks("Not written", "may have changed")
		rig.WantBytes(t, "the card", p.memory(), p.edited)
	})
}

func TestEditorTakesBackUndoneEditsAfterAPullAtAnyByte(t *testing.T) {
	sweepPulls(t, func(t *testing.T, p pulledEdit) {
		p.run("", func(u *editorUser) {
			u.press(strings.Repeat("^Z", 8), "0 changed", "A write is unfinished")
			u.press("^Q", "A write is unfinished", "lose them?")
			p.load(p.card)
			u.press("^C")
			u.write("Written and read back")
			u.press("^Q")
		}).Want(0, "is finished")
		rig.WantBytes(t, "the card", p.memory(), p.before)
	})
}

func TestEditorLeavesWithTheTruthAndAFileAfterAPullAtAnyByte(t *testing.T) {
	sweepPulls(t, func(t *testing.T, p pulledEdit) {
		o := p.run("--json", func(u *editorUser) { u.press("^Q^O\r") }).Want(3, "may have changed")
		var report struct {
			Unwritten      int
			MayHaveChanged []client.Span `json:"may_have_changed"`
			SavedTo        string        `json:"saved_to"`
		}
		rig.Check(t, json.Unmarshal([]byte(o.Stdout), &report))
		untouched := 0
		for address, b := range p.memory() {
			switch {
			case client.Covers(report.MayHaveChanged, address):
			case b != p.before[address]:
				t.Errorf("0x%X has changed, and is not in %v", address, report.MayHaveChanged)
			case b != p.edited[address]:
				untouched++
			}
		}
		if report.Unwritten != untouched {
			t.Errorf("%d bytes are called unwritten, and %d are", report.Unwritten, untouched)
		}
		p.load(p.card)
		p.runCommandsIn(o.Stderr)
		rig.WantBytes(t, "the card", p.memory(), p.edited)
		rig.Check(t, os.Remove(report.SavedTo))
	})
}

func TestEditorSurvivesPullAfterPull(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		p := newPulledEdit(d, kind, 4)
		p.run("", func(u *editorUser) {
			u.typeAt(0x83, "B6")
			p.card.Chip.Content().Tear.After(1)
			p.load(p.card)
			u.write("A write is unfinished")
			p.load(p.card)
			u.write("Written and read back")
			u.press("^Q")
		}).Want(0, "is finished")
		p.edited[0x83] = 0xB6
		rig.WantBytes(t, "the card", p.memory(), p.edited)
	})
}

func TestEditorsWriteToAnotherCardFinishesNothing(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		p := newPulledEdit(d, "sle4442", 1)
		p.run("", func(u *editorUser) {
			d.loadBlank("sle4442")
			u.write("Written and read back", "A write is unfinished")
			p.load(p.card)
			u.write("Written and read back")
			u.press("^Q")
		}).Want(0, "is finished")
		rig.WantBytes(t, "the first card", p.memory(), p.edited)

		p = newPulledEdit(d, "sle4442", 1)
		o := p.run("", func(u *editorUser) { u.press("^Q^Y") }).Want(3, "0x80-0x81, 0x83 may have changed").Prints("Not written: 3 bytes")
		p.load(p.card)
		d.runCommandsIn(o.Stderr)
	})
}

func TestEditorKnowsAHalfWrittenCardThatHidesItsData(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		card := rig.Flawed(t, rig.Card(t, "sle4442"), "hides-data")
		card.Chip.Content().Tear.After(2)
		peek := d.load(card)
		d.edit("", func(u *editorUser) {
			u.typeAt(0x40, "01")
			u.write("Written and read back")
			u.typeAt(0x41, "020304")
			u.write("A write is unfinished")
			d.load(card)
			u.write("Written and read back: 2 bytes")
			u.press("^Q")
		}).Want(0).Prints("is finished")
		rig.WantBytes(t, "the card", peek().Memory[0x40:0x44], rig.Hex("01 02 03 04"))
	})
}

func TestEditorFailsWhenTheCardDoesNotTakeAByte(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		d.load(rig.Flawed(d.t, rig.Card(d.t, "sle4442"), "stuck-bit=0x41"))
		d.edit("", func(u *editorUser) {
			u.typeAt(0x40, "0000")
			u.write("did not take the change, or did not answer.", "0x40-0x41 may have changed")
			u.press("^Q^Y")
		}).Want(6, "0x40-0x41 may have changed").Lacks("Not written")
	})
}
