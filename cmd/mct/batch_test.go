package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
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

func TestBatchChecksTheFileFirst(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		rig.WriteFile(t, "cards.csv", []byte("text@0x20,new code,lock\nAda,010203,\nGrace,040506,0x20\n"))
		d.mct("batch cards.csv --type sle4442").Want(2, "line 3", "cannot be locked")
		d.mct("batch cards.csv").Want(5, "--permanent")
		d.mct("batch cards.csv --dry-run").Want(0, "47 72 61 63 65", "2 cards to do")
		if _, err := os.Stat("cards.log.csv"); err == nil {
			t.Error("a dry run has made a log")
		}
		d.mct("batch cards.csv --permanent --log cards.csv").Want(2, "no log of a batch")
	})
}

func TestBatchGivesARowToANewCardOnRequest(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		rig.WriteFile(t, "one.csv", []byte("text@0x20\nAda\n"))
		d.loadBlank("sle4442")
		d.mct("batch one.csv").Want(2, "MCT_CODE")
		d.env["MCT_CODE"] = "FFFFFF"
		d.mct("batch one.csv").Want(0, "All 1 cards are done")
		d.loadBlank("sle4442")
		d.mct("batch one.csv --redo 2").Want(0, "All 1 cards are done")
		d.mct("read -f text").Want(0, "Ada")
	})
}
