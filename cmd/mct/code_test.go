package main

import (
	"fmt"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestCodes(t *testing.T) {
	on(t, "acr38", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4442")
		d.mct("change-code --code FFFFFF --new-code '1a 2b 3c'").Want(0)
		d.env["MCT_CODE"] = "1A:2B:3C"
		d.mct("verify --json").Want(0, `"tries_left": 3`)
		d.mct("protect --offset 8 --length 2 --code 1A2B3C --permanent").Want(0)
		d.mct("info").Want(0, "Protected:          0x08-0x09")
		d.mct("verify --code 000000").Want(4, "tries left: 2")
		d.mct("change-code --code 000000 --new-code 000000").Want(4, "tries left: 1")
		d.mct("verify --code 1A2B3C").Want(5, "--last-try")
		if peek().Counter != 1 {
			t.Fatal("the last try was spent unasked")
		}
		d.mct("verify --code 000000 --last-try").Want(4, "last try")
		d.mct("verify --code 1A2B3C --last-try").Want(4, "blocked")
	})
}

func TestProgramThatMisreadsARightCode(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4442")
		d.program("FF A4 00 00 01 06 -> 90 00")
		d.program("FF 20 00 00 03 FF FF FF -> 90 07", "FF 20 00 00 03 00 00 00 -> 90 03", "FF 20 00 00 03 12 34 56 -> 90 01", "FF 20 00 00 03 11 11 11 -> 69 85")
		d.mct("verify --code FFFFFF --last-try").Want(5, "held its last try back")
		d.mct("verify --code FFFFFF --last-try").Want(0)
		if counter := peek().Counter; counter != 7 {
			t.Errorf("the counter is %02X", counter)
		}
	})
}

func TestSLE4418IsNotGivenACode(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		for _, ending := range []string{"ABC", "\xFF\x00\x00", "A\x00\x00", "\x00\x00\x00"} {
			card := rig.FilledCard(t, "sle4418", 1)
			copy(card.Chip.Content().Memory[1021:], ending)
			peek := d.load(card)
			want := peek().Memory
			d.mct("verify -t sle4428 --code FFFF").Want(5, "has no code")
			d.mct("change-code -t auto --code 0000 --new-code 1234").Want(5, "has no code")
			rig.WantBytes(t, fmt.Sprintf("ending in %X", ending), peek().Memory, want)
		}
	})
}
