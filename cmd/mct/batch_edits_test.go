package main

import (
	"bytes"
	"os"
	"testing"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// These tests change the CSV file after cards are done.

const membersHeading = "id,name text@0x20,serial text@0x08,lock"

func (d *desk) issueTwoMembers() (ada, grace *virtual.Card) {
	writeCSV(d.t, membersHeading, "1,Ada,0001,0x08-0x0B", "2,Grace Hoper,0002,0x08-0x0B")
	r := d.startBatch("")
	ada, grace = r.give(nil, "Done: line 2, 1 (Ada)"), r.give(nil, "Done: line 3, 2 (Grace Hoper)")
	r.Ends(0, "All 2")
	return ada, grace
}

func TestCorrectedRowKeepsItsCard(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		ada, grace := d.issueTwoMembers()
		writeCSV(t, membersHeading, "3,Edsger,0003,0x08-0x0B", "2,Grace Hopper,0002,0x08-0x0B", "1,Ada,0001,0x08-0x0B")
		r := d.startBatch("", "line 3, 2 (Grace Hopper). --overwrite updates those cards")
		r.give(ada, "done already, with line 4")
		r.give(nil, "Done: line 2, 3 (Edsger)")
		spare := r.give(nil, "every row that is left belongs to another card")
		r.give(grace, `belongs to line 3, 2 (Grace Hopper), but it has "Grace Hoper" instead of "Grace Hopper" at 0x20. --overwrite updates it`)
		r.Ends(5, "differ from their rows")
		d.wantText(spare, "")
		d.wantText(grace, "Grace Hoper")

		writeCSV(t, membersHeading, "4,Barbara,0004,", "2,Grace,0002,0x08-0x0B", "1,Ada,0001,0x08-0x0B", "3,Edsger,0003,0x08-0x0B")
		r = d.startBatch("--overwrite")
		r.give(ada, "done already")
		r.give(grace, "Done: line 3")
		r.give(spare, "Done: line 2")
		r.Ends(0, "All 4")
		rig.WantBytes(t, "her serial number", d.wantText(grace, "Grace").Memory[8:12], []byte("0002"))
	})
}

func TestRenumberedRowsKeepTheirCards(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		ada, grace := d.issueTwoMembers()
		writeCSV(t, membersHeading, "1,Grace Hoper,0002,0x08-0x0B", "2,Ada,0001,0x08-0x0B")
		d.mct("batch cards.csv --permanent --overwrite").Want(0, "All 2")
		writeCSV(t, membersHeading, "1,Grace Hopper,0002,0x08-0x0B", "2,Ada L.,0001,0x08-0x0B")
		r := d.startBatch("--overwrite")
		r.give(ada, "Done: line 3")
		r.give(grace, "Done: line 2")
		r.Ends(0, "All 2")
		d.wantText(ada, "Ada L.")
		d.wantText(grace, "Grace Hopper")
	})
}

func TestCodeAndLockThatAreAddedLaterReachTheCard(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		card := rig.Card(t, "sle4442")
		peek := d.load(card)
		writeCSV(t, "text@0x20", "Ada")
		d.mct("batch cards.csv").Want(0)
		for _, c := range []struct{ columns, cells, differs, code string }{
			{columns: "new code", cells: "A1B2C3", differs: "it does not have the new code", code: "A1B2C3"},
			{columns: "new code,lock", cells: "A1B2C3,0x10", differs: "not yet fully protected at 0x10", code: "A1B2C3"},
			{columns: "new code,lock", cells: "D4E5F6,0x10", differs: "it does not have the new code", code: "D4E5F6"},
		} {
			writeCSV(t, "text@0x20,"+c.columns, "Ada,"+c.cells)
			writes := peek().Writes
			d.mct("batch cards.csv --permanent").Want(5).Prints(c.differs).Lacks("only card is done")
			if peek().Writes != writes {
				t.Fatal("the card was changed unasked")
			}
			d.mct("batch cards.csv --permanent --overwrite").Want(0, "only card is done")
			rig.WantBytes(t, "the code", d.wantText(card, "Ada").Code, rig.Hex("%s", c.code))
			d.mct("batch cards.csv --permanent").Want(0, "only card is done").Lacks("does not show")
		}
		if log := bytes.ToUpper(rig.ReadFile(t, "cards.log.csv")); !peek().Locked[0x10] || bytes.Contains(log, []byte("A1B2C3")) || bytes.Contains(log, []byte("D4E5F6")) {
			t.Errorf("the byte is not protected, or a code is in %s", log)
		}
		d.env["XDG_STATE_HOME"] = t.TempDir()
		d.mct("batch cards.csv --permanent").Want(0, "For 1 of the done cards, the log does not show")
	})
}

func TestRowThatChangesWhereItsCardIsLocked(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		_, grace := d.issueTwoMembers()
		writeCSV(t, membersHeading, "1,Ada,0001,0x08-0x0B", "2,Grace Hoper,0007,0x08-0x0B")
		d.mct("batch cards.csv --permanent --overwrite").Want(5).Prints("0x0B, which is protected for good").Prints("--redo 3").Lacks("--skip-protected")
		d.wantText(grace, "Grace Hoper")
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.mct("batch cards.csv --permanent --redo 3").Want(0, "All 2")
		rig.WantBytes(t, "the new card", d.wantText(card, "Grace Hoper").Memory[8:12], []byte("0007"))
	})
}

func TestCardOfADeletedRowGoesToNoOther(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada Lovelace")
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.mct("batch cards.csv").Want(0)
		writeCSV(t, "id,text@0x20", "Ada Lovelace,Ada King")
		d.mct("batch cards.csv --overwrite").Want(0)
		d.wantText(card, "Ada King")

		writeCSV(t, "text@0x20", "Bob")
		r := d.startBatch("--overwrite", `no longer has: "Ada Lovelace". If such a row was only corrected, give it that name in an id column`)
		r.give(card, "clear it with `mct erase`")
		d.wantText(card, "Ada King")
		d.mct("erase --yes").Want(0)
		r.give(card, "Done: line 2")
		r.Ends(0, "only card is done")
		d.wantText(card, "Bob")
	})
}

func TestWornCardLeadsToRedo(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "text@0x20", "Ada")
		r := d.startBatch("")
		r.give(rig.Flawed(t, rig.Card(t, "sle4442"), "stuck-bit=0x21:0"), "if it keeps failing, --redo 2")
		r.Interrupt("0 of 1")
		card := rig.Card(t, "sle4442")
		d.load(card)
		d.mct("batch cards.csv --redo 2").Want(0)
		d.wantText(card, "Ada")
	})
}

// writeFirstFormat writes a log as the first release did, with only a key and an id for each card.
func writeFirstFormat(t *testing.T, result, state string, texts ...string) {
	log := "time,line,result,id,card,detail,key,format\n"
	var keys [][]byte
	for i, text := range texts {
		key := batch.Row{Content: []client.Segment{{Offset: 0x20, Data: []byte(text)}}}.Key()
		log += "2026-12-20T09:17:20Z,2," + result + ",'" + string(rune('1'+i)) + ",sle4442,," + key + ",1\n"
		keys = append(keys, []byte(`"`+key+`":`+state))
	}
	rig.WriteFile(t, "cards.log.csv", []byte(log))
	if state != "" {
		rig.WriteFile(t, "cards.log.csv.state", []byte(`{"format":1,"rows":{`+string(bytes.Join(keys, []byte(",")))+`}}`))
	}
}

func TestRowsOfAnEarlierReleaseCanBeCorrected(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeFirstFormat(t, "done", "", "Grace Hoper")
		card := cardWithText(t, 0x20, "Grace Hoper")
		d.load(card)
		writeCSV(t, "id,text@0x20,new code", "1,Grace Hoper,A1B2C3")
		d.mct("batch cards.csv").Want(0, "only card is done", "run this with another --log")
		d.mct("batch cards.csv --log another.csv").Want(0, "Done: line 2")
		rig.WantBytes(t, "the code", d.wantText(card, "Grace Hoper").Code, rig.Hex("A1 B2 C3"))

		writeCSV(t, "id,text@0x20,new code", "1,Grace,A1B2C3")
		d.mct("batch cards.csv").Want(5).Prints(`it has "Grace Hoper" instead of "Grace"`)
		d.mct("batch cards.csv --overwrite").Want(0)
		d.wantText(card, "Grace")
	})
}

func TestTwoLikeCardsOfAnEarlierReleaseLeadToRedo(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeFirstFormat(t, "stopped", `{"stage":"bound","address":33,"step":0}`, "01", "02")
		writeCSV(t, "id,text@0x20", "1,01", "2,02")
		r := d.startBatch("")
		a, b := r.give(cardWithText(t, 0x20, "0"), "more than one row: line 2, 1 (01); line 3"), r.give(cardWithText(t, 0x20, "0"), "--redo LINE")
		r.Interrupt("0 of 2")
		r = d.startBatch("--redo 2", "Goes to a new card")
		r.give(a, "Done: line 3")
		r.give(b, "Done: line 2")
		r.Ends(0, "All 2")
		d.wantText(a, "02")
		d.wantText(b, "01")
	})
}

func TestCheckSaysWhoseEachCardIsAndWritesNothing(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		ada, grace := d.issueTwoMembers()
		writeCSV(t, membersHeading, "1,Ada,0001,0x08-0x0B", "2,Grace Hopper,0002,0x08-0x0B", "3,Edsger,0003,")
		log, writes := rig.ReadFile(t, "cards.log.csv"), ada.Chip.Content().Writes+grace.Chip.Content().Writes
		r := d.startBatch("--check --overwrite --code 000000", "have changed")
		r.give(ada, "Right: line 2, 1 (Ada). Still missing: line 3, 2 (Grace Hopper); line 4, 3 (Edsger).")
		spare := r.give(nil, "No row: this card has not been given a row yet")
		r.give(cardWithText(t, 0x20, "Bob"), "No row: this card holds other data")
		r.give(grace, `Not right: this card belongs to line 3, 2 (Grace Hopper), but it has "Grace Hoper"`)
		r.give(ada, "seen before")
		d.signals.interrupt()
		r.Expect("1 of 3 cards are right, 1 are not, and 1 are missing")
		r.Expect("line 3")
		r.Expect("line 4")
		r.Ends(130, "stopped")
		if d.wantText(ada, "Ada").Writes+d.wantText(grace, "Grace Hoper").Writes+d.wantText(spare, "").Writes != writes || !bytes.Equal(log, rig.ReadFile(t, "cards.log.csv")) {
			t.Error("a card or the log has been written")
		}

		rig.Check(t, os.Remove("cards.log.csv"))
		writeCSV(t, membersHeading, "1,Ada,0001,0x08-0x0B")
		d.mct("batch cards.csv --check --json").Want(0).Prints(`"missing": []`)
		writeCSV(t, membersHeading, "1,Ada,0001,0x08-0x0C")
		d.mct("batch cards.csv --check").Want(7).Prints("not yet fully protected at 0x0C")
	})
}

func TestCardWhoseColumnHasMovedIsToldWhereItShouldBeBlank(t *testing.T) {
	atBatchDesk(t, func(t *testing.T, d *desk) {
		writeCSV(t, "id,text@0x20", "1,Maxi")
		d.loadBlank("sle4442")
		d.mct("batch cards.csv").Want(0)
		writeCSV(t, "id,text@0x40", "1,Maxi")
		d.mct("batch cards.csv").Want(5).
			Prints(`but it has "Maxi" at 0x20, where it should be blank, and it is blank at 0x40, where it should have "Maxi".`)
	})
}
