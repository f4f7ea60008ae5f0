package main

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

func TestBatchOnEveryFamily(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		file := map[string]string{
			"sle4442": "text@0x10,new code,lock\nAda,010203,0x10\nGrace,040506,0x10",
			"sle4428": "text@0x110,new code,lock\nAda,0102,0x110\nGrace,0405,0x110",
			"24c16":   "text@0x110\nAda\nGrace",
		}[kind]
		rig.WriteFile(t, "cards.csv", []byte(file))
		first := rig.Card(t, kind)
		first.Chip.Content().Tear.After(2)
		peekFirst := d.load(first)
		batch := d.start("batch cards.csv --permanent --type %s", kind)
		batch.Expect("cards to do")
		batch.Expect("Insert this card again")
		peekSecond := d.loadBlank(kind)
		batch.Expect("Done: line 3")
		d.load(first)
		batch.Expect("Done: line 2")
		batch.Expect("All 2")
		at := map[bool]int{true: 0x10, false: 0x110}[kind == "sle4442"]
		for name, state := range map[string]rig.State{"Ada\xFF\xFF": peekFirst(), "Grace": peekSecond()} {
			rig.WantBytes(t, name, state.Memory[at:][:5], []byte(name))
			if kind != "24c16" && (!state.Locked[at] || !strings.Contains(file, fmt.Sprintf("%s,%X,", strings.ReplaceAll(name, "\xFF", ""), state.Code))) {
				t.Errorf("%q has the code %X, locked %t", name, state.Code, state.Locked[at])
			}
		}
	})
}

func writeCSV(t *testing.T, lines ...string) {
	rig.WriteFile(t, "cards.csv", []byte(strings.Join(lines, "\n")+"\n"))
}

// atBatchDesk runs f with an empty reader, and with the code of the blank cards in MCT_CODE.
func atBatchDesk(t *testing.T, f func(*testing.T, *desk)) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		f(t, d)
	})
}

// startBatch empties the slot and starts a batch on cards.csv. It expects each of the warnings, and then the prompt for a card.
func (d *desk) startBatch(flags string, warnings ...string) running {
	d.t.Helper()
	d.slot.Remove()
	d.slot.AwaitCard(d.t, false)
	r := d.start("batch cards.csv --permanent %s", flags)
	for _, warning := range warnings {
		r.Expect(warning)
	}
	r.Expect("Insert one")
	return r
}

// give inserts a card, by default a blank SLE4442, and expects what the batch says of it.
func (r running) give(card *virtual.Card, says string) *virtual.Card {
	r.desk.t.Helper()
	if card == nil {
		card = rig.Card(r.desk.t, "sle4442")
	}
	r.desk.load(card)
	r.Expect(says)
	return card
}

// givePulled inserts a blank card, and pulls it once the given number of bytes has been written.
func (r running) givePulled(bytes int) *virtual.Card {
	r.desk.t.Helper()
	card := rig.Card(r.desk.t, "sle4442")
	card.Chip.Content().Tear.After(bytes)
	r.desk.slot.Remove()
	r.desk.slot.AwaitCard(r.desk.t, false)
	r.desk.slot.Insert(card)
	r.Expect("Insert this card again")
	return card
}

func cardWithText(t *testing.T, address int, text string) *virtual.Card {
	card := rig.Card(t, "sle4442")
	copy(card.Chip.Content().Memory[address:], text)
	return card
}

// wantText checks all of a card's user data, and that it has all its tries.
func (d *desk) wantText(card *virtual.Card, text string) rig.State {
	d.t.Helper()
	state := rig.Peek(d.slot.Reader, card)
	rig.WantBytes(d.t, text, state.Memory[0x20:], append([]byte(text), blank(len(state.Memory)-0x20-len(text))...))
	rig.WantBytes(d.t, "the counter", []byte{state.Counter}, []byte{7})
	return state
}

func TestBatchChecksTheFileFirst(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20,new code,lock", "Ada,010203,", "Grace,040506,0x20")
		d.mct("batch cards.csv").Want(5, "--permanent")
		d.mct("batch cards.csv --dry-run").Want(0, "47 72 61 63 65", "2 cards to do", "has not been checked: add --type").Lacks("no errors")
		d.mct("batch cards.csv --dry-run --type sle4442").Want(2, "line 3", "cannot be protected")
		d.mct("batch cards.csv --dry-run --type 24c02 --json").Want(2)
		writeCSV(t, "text@0x20,new code,lock", "Ada,010203,", "Grace,040506,0x1F")
		d.mct("batch cards.csv --dry-run --type sle4442").Want(0, "The file has no errors")
		if _, err := os.Stat("cards.log.csv"); err == nil {
			t.Error("a dry run has made a log")
		}
		d.mct("batch cards.csv --permanent --log cards.csv").Want(2, "not the log of a batch")
		d.mct("batch cards.csv --permanent --log /dev/zero").Want(2, "not an ordinary file")
	})
}

func TestBatchTakesWhatItsRefusalsAskFor(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		for i, c := range []struct{ file, flags, says, mendedFile, mendedFlags, text string }{
			{file: "text@0x20\nZo\xEB", says: "as in --csv-encoding windows-1252", mendedFlags: "--csv-encoding windows-1252", text: "Zoë"},
			{file: "text@0x20\nZoë", flags: "--csv-encoding windows-1252", says: "Leave --csv-encoding out", text: "Zoë"},
			{file: "text@0x20\n#VIP", says: "write '#VIP", mendedFile: "text@0x20\n'#VIP", text: "#VIP"},
			{file: "text@0x20,lock\nAda,1", says: "leave the cell empty", mendedFile: "text@0x20,lock\nAda,", text: "Ada"},
		} {
			card := rig.Card(t, "sle4442")
			peek := d.load(card)
			d.stdin = c.file
			d.mct("batch - --log %d.log --permanent %s", i, c.flags).Want(2, c.says)
			if peek().Writes != 0 {
				t.Fatalf("%q has reached the card", c.file)
			}
			d.stdin = cmp.Or(c.mendedFile, c.file)
			d.mct("batch - %s", c.mendedFlags).Want(2, "name a log with --log")
			d.mct("batch - --log %d.log %s", i, c.mendedFlags).Want(0)
			d.wantText(card, c.text)
		}
	})
}

func TestBatchSurvivesTwoPulls(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "01", "02")
		r := d.startBatch("")
		a, b := r.givePulled(1), r.givePulled(2)
		r.give(a, "Done: line 3")
		r.give(b, "Done: line 2")
		r.Ends(0, "All 2")
		d.wantText(a, "02")
		d.wantText(b, "01")
	})
}

func TestBatchFreesARowASecondTimeOnlyIfConfirmed(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada", "Grace")
		r := d.startBatch("")
		r.givePulled(3)
		second := r.give(nil, "Done: line 3")
		spare := r.give(nil, "line 2, Ada. Insert those cards, or if one is lost, run this again with --redo LINE")
		r.Interrupt("the same command goes on")

		d.mct("batch cards.csv --redo 4").Want(2, "no row on line 4", "--dry-run shows the lines")
		d.mct("batch cards.csv --dry-run").Want(0, "Line 2, Ada: started")
		r = d.startBatch("--redo 2 --redo 3", "Goes to a new card: line 2, Ada", "line 3, Grace")
		r.give(spare, "Done: line 2")
		r.Interrupt("the same command without --redo goes on")
		d.wantText(spare, "Ada")

		third := rig.Card(t, "sle4442")
		d.load(third)
		d.mct("batch cards.csv --redo 2 --redo 3").Want(5, "freed line 2, Ada before", "leave --redo out", "add --again")
		d.wantText(third, "")
		d.load(second)
		d.mct("batch cards.csv").Want(0, "All 2")
		d.load(third)
		d.mct("batch cards.csv --redo 2 --again").Want(0, "All 2")
		d.wantText(third, "Ada")
	})
}

func TestWrongCodeEndsAResumedBatch(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada", "Grace")
		r := d.startBatch("")
		r.give(nil, "Done: line 2")
		r.Interrupt("1 of 2")
		r = d.startBatch("--code 123456")
		r.give(nil, "wrong code")
		r.give(nil, "wrong code")
		card := r.give(nil, "wrong code")
		r.Ends(4, "`mct verify` with the right code")

		r = d.startBatch("")
		r.give(card, "lost a try, so the batch will not risk presenting a code to it. `mct verify`")
		d.mct("verify").Want(0)
		r.give(card, "Done: line 3")
		r.Ends(0, "All 2")
		d.wantText(card, "Grace")
	})
}

func TestTwoBatchesCannotShareAReader(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada")
		rig.WriteFile(t, "other.csv", []byte("text@0x20\nGrace"))
		r := d.startBatch("")
		d.mct("batch other.csv").Want(3, "another batch is using this reader", "End that")
		r.Interrupt("0 of 1")
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.mct("batch other.csv").Want(0)
		d.wantText(card, "Grace")
	})
}

func TestRenamedFileDoesNotStartAfreshUnasked(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada", "Grace")
		d.loadBlank("sle4442")
		r := d.start("batch cards.csv")
		r.Expect("with the new log cards.log.csv")
		r.Expect("Done: line 2")
		r.Interrupt("1 of 2")
		rig.Check(t, os.Rename("cards.csv", "final.csv"))
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.mct("batch final.csv").Want(5, "To go on from there, add --log cards.log.csv", "a new card, add --log final.log.csv")
		d.mct("batch final.csv --log cards.log.csv").Want(0, "All 2")
		d.wantText(card, "Grace")

		card = rig.Card(t, "sle4442")
		d.load(card)
		r = d.start("batch final.csv --log final.log.csv")
		r.Expect("2 of 2")
		r.Expect("Done: line 2")
		r.Interrupt("1 of 2")
		d.wantText(card, "Ada")
	})
}

func TestBatchLeavesOtherDataAloneUnlessAsked(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		withApplication := d.loadWithApplication("Hello")
		locked := rig.Card(t, "sle4442")
		rig.Check(t, locked.Protect(0x1D))
		writeCSV(t, "text@0x1C,name text@0x40,hex@0x48", "AB,Ann,01", "CD,Bob,02")
		former := cardWithText(t, 0x40, "Maximilian Mustermann")
		former.Chip.Content().Memory[0x60] = 7

		r := d.startBatch("")
		r.give(former, "other data where the rows go. --overwrite takes such cards")
		r.give(locked, "protected for good at 0x1D, where the rows go.")
		r.give(withApplication, "application F000000001 (0x20-0x26). --overwrite takes such cards")
		r.Interrupt("0 of 2")
		d.wantText(withApplication, "\x40\x05Hello")

		r = d.startBatch("--overwrite")
		r.give(former, "Done: line 2")
		r.give(withApplication, "Done: line 3")
		r.Ends(0, "All 2")
		// The old text is erased up to the next field. What lies beyond that field is not part of the batch, and stays.
		rig.WantBytes(t, "the card with old text", rig.Peek(d.slot.Reader, former).Memory[0x40:0x55], []byte("Ann\xFF\xFF\xFF\xFF\xFF\x01n Mustermann"))
	})
}

func TestOverwritingLeavesNoOldText(t *testing.T) {
	for encoding, texts := range map[string][2]string{"utf-8": {"Maximilian Mustermann", "Ann"}, "utf-16le": {"M\x00a\x00x\x00i\x00m\x00", "A\x00n\x00n\x00"}} {
		atBatchDesk(t, func(t *testing.T, d *desk) {
			writeCSV(t, "name text@0x20", "Ann")
			card := cardWithText(t, 0x20, texts[0]+"\xFFkept")
			d.load(card)
			d.mct("batch cards.csv --overwrite --encoding %s", encoding).Want(0)
			d.wantText(card, texts[1]+string(blank(len(texts[0])-len(texts[1])))+"\xFFkept")
		})
	}
}

func TestCardWithALongerTextIsNotTakenForARowsOwn(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Max", "Ada", "Bob")
		r := d.startBatch("--overwrite")
		own := r.give(nil, "Done: line 2")
		other := r.give(cardWithText(t, 0x20, "Maximilian"), "clear it with `mct erase`")
		d.mct("erase --yes").Want(0)
		r.give(other, "Done: line 3")
		d.wantText(other, "Ada")
		own.Chip.Content().Memory[0x23] = '!'
		r.give(own, "give each text column its length")
		r.Interrupt("2 of 3")
		writeCSV(t, "text@0x20:3", "Max", "Ada", "Bob")
		r = d.startBatch("--overwrite")
		r.give(own, "done already")
		r.Interrupt("2 of 3")
		d.wantText(own, "Max!")
	})
}

func TestCardWithALongerTextIsNotTakenForOneThatIsBeingUpdated(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "id,text@0x20", "1,Maxi")
		r := d.startBatch("")
		own := r.give(nil, "Done: line 2")
		r.Ends(0, "done")
		writeCSV(t, "id,text@0x20", "1,Ada")
		r = d.startBatch("--overwrite")
		own.Chip.Content().Tear.After(1)
		r.give(own, "Insert this card again")
		other := r.give(cardWithText(t, 0x20, "Maximilian"), "more data straight after it")
		r.give(own, "Done: line 2")
		r.Ends(0, "done")
		d.wantText(other, "Maximilian")
		d.wantText(own, "Ada")
	})
}

func TestSilentCardThatTurnsOutToHoldDataIsNotOverwritten(t *testing.T) {
	onModel(t, rig.Reader(t, "scr3310"), func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada Lovelace")
		stopped := 0
		for steps := 1; steps < 120; steps++ {
			card := rig.Flawed(t, rig.FilledCard(t, "24c02", 1), fmt.Sprint("contact-closes=", steps))
			r := d.startBatch(fmt.Sprintf("--type 24c02 --log %d.log", steps))
			before := slices.Clone(card.Chip.Content().Memory)
			r.give(card, "this card")
			r.Interrupt("0 of 1")
			after := rig.Peek(d.slot.Reader, card).Memory
			stopped += pick(after[0x20] != before[0x20], 1, 0)
			rig.WantBytes(t, fmt.Sprint("past the mark, with ", steps, " steps"), after[0x21:], before[0x21:])
		}
		if stopped == 0 {
			t.Fatal("in no run was the contact restored just before the first write")
		}
	})
}
