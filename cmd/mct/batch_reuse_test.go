package main

import (
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// These tests delete or free a row that has a card.

func TestAdviceMakesTheCardOfADeletedRowFree(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "id,text@0x08,text@0x20,new code", "1,0001,Ada,A1B2C3")
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.mct("batch cards.csv").Want(0)
		writeCSV(t, "id,text@0x08,text@0x20,new code", "2,0002,Bob,")
		r := d.startBatch("", "no longer has")
		r.give(card, "clear it with `mct erase` and `mct write --offset 0x08 --data FFFFFFFF`. It still has the deleted row's new code, so also give it the blanks' code with `mct change-code`")
		d.mct("erase --yes --code A1B2C3").Want(0)
		d.mct("write --offset 0x08 --data FFFFFFFF --code A1B2C3").Want(0)
		d.mct("change-code --code A1B2C3 --new-code FFFFFF").Want(0)
		r.give(card, "Done: line 2")
		r.Ends(0, "only card is done")
		rig.WantBytes(t, "the serial number", d.wantText(card, "Bob").Memory[8:12], []byte("0002"))
	})
}

func TestLockedCardIsNotOfferedForAnotherRow(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		_, grace := d.issueTwoMembers()
		writeCSV(t, membersHeading, "1,Ada,0001,0x08-0x0B", "3,Edsger,0003,0x08-0x0B")
		r := d.startBatch("", "no longer has")
		r.give(grace, "It has protected bytes, so it cannot be used for another")
		r.Interrupt("1 of 2")
		writeCSV(t, membersHeading, "3,Edsger,0003,0x08-0x0B")
		r = d.startBatch("--log another.csv")
		r.give(grace, "it is protected for good at 0x0B, where the rows go.")
		r.Interrupt("0 of 1")
		d.wantText(grace, "Grace Hoper")
	})
}

// pullBeforeAnUpdate starts to update row 1 from "Ann" to "Bob", and pulls the card so early that it may still hold "Ann".
func (d *desk) pullBeforeAnUpdate() *virtual.Card {
	writeCSV(d.t, "id,text@0x20", "1,Ann")
	r := d.startBatch("")
	card := r.give(nil, "Done: line 2")
	r.Ends(0, "done")
	writeCSV(d.t, "id,text@0x20", "1,Bob")
	r = d.startBatch("--overwrite")
	card.Chip.Content().Tear.After(0)
	r.give(card, "Insert this card again")
	r.Interrupt("0 of 1")
	return card
}

func TestBlankWaitsForAHalfWrittenCardThatItCouldPassFor(t *testing.T) {
	const advice = "First insert the half-written cards: line 2, 1 (Bob). If one of them is lost or must wait too, run this again with --redo LINE"
	for _, isLost := range []bool{false, true} {
		atBatchDesk(t, func(t *testing.T, d *desk) {
			bob := d.pullBeforeAnUpdate()
			writeCSV(t, "id,text@0x20", "1,Bob", "2,Ann")
			r := d.startBatch("")
			ann := r.give(nil, advice)
			if isLost {
				r.Interrupt("0 of 2")
				r, bob = d.startBatch("--redo 2", "Goes to a new card"), nil
			}
			bob = r.give(bob, "Done: line 2")
			r.give(ann, "Done: line 3")
			r.Ends(0, "All 2")
			d.wantText(bob, "Bob")
			d.wantText(ann, "Ann")
		})
	}
}

func TestHalfWrittenCardOfADeletedRowDoesNotBlockForGood(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		d.pullBeforeAnUpdate()
		writeCSV(t, "id,text@0x20", "2,Ann")
		r := d.startBatch("", "no longer has")
		card := r.give(nil, `Put "1" back into the file, and finish that card or free its row with --redo LINE`)
		r.Interrupt("0 of 1")
		writeCSV(t, "id,text@0x20", "2,Ann", "1,Bob")
		r = d.startBatch("--redo 3", "Goes to a new card")
		r.give(card, "Done: line 2")
		r.Interrupt("1 of 2")
		d.wantText(card, "Ann")
	})
}

func TestHalfWrittenCardsDoNotWaitForEachOtherAfterTheirColumnHasMoved(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "id,text@0x20", "1,Anna", "2,Bo", "3,Ann")
		r := d.startBatch("")
		anna, bo, ann := r.givePulled(5), r.give(nil, "Done: line 3"), r.givePulled(2)
		r.Interrupt("1 of 3")
		writeCSV(t, "id,text@0x40", "1,Anna", "2,An", "3,Ann")
		r = d.startBatch("--overwrite")
		r.give(anna, "Done: line 2")
		r.give(ann, "Done: line 4")
		r.give(bo, "Done: line 3")
		r.Ends(0, "All 3")
		for card, text := range map[*virtual.Card]string{anna: "Anna", ann: "Ann\xFF", bo: "An\xFF\xFF"} {
			rig.WantBytes(t, "the card", card.Chip.Content().Memory[0x20:0x44], []byte(strings.Repeat("\xFF", 0x20)+text))
		}
	})
}

func TestFreedCardThatTurnsUpDoesNotPassForItsSuccessor(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada", "Bob")
		r := d.startBatch("")
		lost := r.givePulled(2)
		r.Interrupt("0 of 2")
		r = d.startBatch("--redo 2", "Goes to a new card")
		successor := r.givePulled(4)
		r.give(lost, "Done: line 3")
		r.give(successor, "Done: line 2")
		r.Ends(0, "All 2")
		d.wantText(lost, "Bob")
		d.wantText(successor, "Ada")
	})
}

func TestCardOfADeletedRowDoesNotGoToItsNamesake(t *testing.T) {
	for _, first := range [][]string{{"Smith,Ann", "Smith,Bob"}, {"Smith,Ann", "Jones,Bob"}} {
		atBatchDesk(t, func(t *testing.T, d *desk) {
			const heading = "text@0x10,text@0x20"
			writeCSV(t, heading, first[0], first[1])
			r := d.startBatch("")
			ann := r.give(nil, "Done: line 2")
			r.Interrupt("1 of 2")
			if first[1] != "Smith,Bob" {
				writeCSV(t, heading, "Smith,Ann", "Smith,Bob")
				d.startBatch("").Interrupt("1 of 2")
			}
			writeCSV(t, heading, "Smith,Bob")
			r = d.startBatch("--overwrite", "Several rows had that name")
			r.give(ann, "a row that the file no longer has")
			r.Interrupt("0 of 1")
			d.wantText(ann, "Ann")

			writeCSV(t, "id,"+heading, "1,Smith,Ann")
			d.mct("batch cards.csv").Want(0, "only card is done")
			writeCSV(t, "id,"+heading, "1,Smith,Anne")
			d.load(ann)
			d.mct("batch cards.csv --overwrite").Want(0)
			d.wantText(ann, "Anne")
		})
	}
}

func TestRowWithoutAnIDKeepsItsCardWhenAColumnIsAdded(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada", "Ann")
		r := d.startBatch("")
		ada, ann := r.give(nil, "Done: line 2"), r.give(nil, "Done: line 3")
		r.Ends(0, "All 2")
		writeCSV(t, "text@0x08,text@0x20", "0001,Ada", "0002,Anna")
		r = d.startBatch("--overwrite", `no longer has: "Ann".`)
		r.give(ann, "a row that the file no longer has")
		r.give(ada, "Done: line 2")
		r.Interrupt("1 of 2")
		d.wantText(ann, "Ann")
		rig.WantBytes(t, "the serial number", d.wantText(ada, "Ada").Memory[8:12], []byte("0001"))
	})
}

func TestZeroFilledCardStaysDoneWhenItsFieldGrows(t *testing.T) {
	for _, isFirstFormat := range []bool{false, true} {
		atBatchDesk(t, func(t *testing.T, d *desk) {
			card := cardWithText(t, 0x20, string(make([]byte, 16)))
			if isFirstFormat {
				copy(card.Chip.Content().Memory[0x20:], "Ada")
				writeFirstFormat(t, "done", "", "Ada")
			} else {
				writeCSV(t, "id,text@0x20", "1,Ada")
				d.load(card)
				d.mct("batch cards.csv").Want(0)
			}
			writeCSV(t, "id,text@0x20", "1,Ada", "2,Barbara")
			r := d.startBatch("--overwrite")
			r.give(card, "done already, with line 2")
			r.Interrupt("1 of 2")
			d.wantText(card, "Ada"+string(make([]byte, 13)))
		})
	}
}

func TestAmbiguousCardNamesDeletedRowsToo(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "id,text@0x20", "1,Ann")
		d.loadBlank("sle4442")
		d.mct("batch cards.csv").Want(0)
		writeCSV(t, "id,text@0x40", "2,Bob", "3,Eve")
		r := d.startBatch("", "no longer has")
		r.give(nil, "Done: line 2")
		// This card matches the records of the deleted row 1 and of row 2 equally well.
		both := cardWithText(t, 0x20, "Ann")
		copy(both.Chip.Content().Memory[0x40:], "Bob")
		const rows = `could belong to more than one row: line 2, 2 (Bob); the deleted row "1". `
		r.give(both, rows)
		r.give(both, "To finish or free a deleted row, first add it to the file again.")
		r.Interrupt("1 of 2")

		r = d.startBatch("--check", "no longer has")
		r.give(both, rows)
		d.signals.interrupt()
		for _, line := range []string{"2 are missing", "line 2", "line 3"} {
			r.Expect(line)
		}
		r.Ends(130, "stopped")

		writeCSV(t, "id,text@0x40", "3,Eve")
		r = d.startBatch("", "no longer has")
		r.give(both, `"; the deleted row "`) // both rows are deleted now, and their order is that of the log's random refs
		r.Interrupt("0 of 1")

		writeCSV(t, "id,text@0x40", "2,Bob", "3,Eve", "1,Ann")
		r = d.startBatch("--redo 4", "Goes to a new card")
		r.give(both, "done already, with line 2")
		r.Interrupt("1 of 3")
	})
}
