package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

func blank(n int) []byte { return bytes.Repeat([]byte{0xFF}, n) }

func TestUnreadBytesAreUnknown(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39", "scr3310", "ftdi"}, func(t *testing.T, d *desk) {
		peek := d.loadBlank("24c16", append(blank(0x100), "Hello"...)...)
		d.mct("write --data FFFFFFFFFF --offset 256 --dry-run").Want(0).Prints("?? ?? ?? ?? ??").Prints("is not known")
		d.mct("write --data FFFFFFFFFF --offset 256 --dry-run --json").Want(0).Prints(`"unread": true`)
		d.mct("write --data FFFFFFFFFF --offset 256").Want(0, "Wrote 5 bytes")
		rig.WantBytes(t, "erased", peek().Memory, blank(2048))
	})
}

func TestNoJobSucceedsOnSilenceAlone(t *testing.T) {
	onEach(t, []string{"scr3310", "acr38-legacy"}, func(t *testing.T, d *desk) {
		rig.WriteFile(t, "blank.bin", blank(2048))
		d.load(rig.Flawed(t, rig.FilledCard(t, "24c16", 1), "contact-opens"))
		d.mct("info").Want(0, "silent", "wrong way up")
		d.mct("info --json").Want(0).Prints(`"silent": true`)
		for _, job := range []string{"backup saved", "read -o saved", "compare blank.bin", "app list", "read --app F000000001"} {
			d.mct("%s --type 24c16", job).Want(3, "blank, dead or the wrong way up")
		}
		for _, job := range []string{"erase --yes", "write blank.bin", "write --text Hello", "app add F000000001"} {
			d.mct("%s --type 24c16", job).Want(6, "nothing but FF", "wrong way up")
		}
		if _, err := os.Stat("saved"); err == nil {
			t.Error("a file was saved")
		}

		d.loadBlank("24c64")
		d.mct("write --text Hello --type 24c16").Want(6, "--type auto")
		d.mct("write --text Hello --type auto").Want(0)

		d.load(rig.Flawed(t, rig.Card(t, "24c02"), "stuck-bit=0x44:0"))
		d.mct("write --data 0000000000 --offset 0x40").Want(6, "may be half written").Lacks("0 bit", "nothing but FF")

		// A write shows that this card is really blank, and not dead.
		peek := d.loadBlank("24c16")
		d.mct("erase --yes --type 24c16").Want(0, "Erased")
		d.mct("compare blank.bin").Want(0)
		rig.WantBytes(t, "blank", peek().Memory, blank(2048))
	})
}

func TestStatedSizeIsChecked(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39", "scr3310", "au9540", "ftdi"}, func(_ *testing.T, d *desk) {
		d.loadBlank("24c16", append(blank(0x400), "far away"...)...)
		d.mct("backup a.json").Want(2, "read the card with --type 24c16")
		for _, job := range []string{"backup a.json", "erase --yes", "read -o a.bin"} {
			d.mct("%s --type 24c02", job).Want(0).Warns("larger than a 24c02", "give --type 24c16")
		}
		d.mct("backup a.json --type 24c16").Want(0, "2048 bytes").Lacks("larger")
	})
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.loadBlank("24c32")
		d.mct("backup a.json --type 24c16").Want(2, "at most a 24c02, or else a 24c32 or larger")
		d.mct("backup a.json --type 24c1024").Want(2, "does not answer past its first 65536 bytes, so it is at most a 24c512")
		d.mct("backup a.json --type 24c512 --json").Want(0).Prints(`"size_proven": false`)
	})
}

func TestJobIsPlannedAgainOnceTheCardShowsItsData(t *testing.T) {
	for _, name := range []string{"sle4442", "sle4428"} {
		onEach(t, []string{"omnikey3121", "acr39"}, func(t *testing.T, d *desk) {
			card := rig.Flawed(t, rig.FilledCard(t, name, 1), "hides-data")
			peek := d.load(card)
			want, user := peek().Memory, rig.UserSize(card)
			d.mct("erase --yes").Want(0).Warns("hide their data", "add --code")
			d.mct("backup a.json").Want(0).Warns("hide their data")
			d.mct("compare a.json").Want(0).Warns("hide their data")
			d.mct("compare --offset 0x40 --data %X", want[0x40:0x44]).Want(7, "hide their data")

			d.env["MCT_CODE"] = fmt.Sprintf("%X", peek().Code)
			d.mct("app add F000000001").Want(5, "not blank")
			d.mct("write --data 01FF02 --offset 0x40").Want(0, "Wrote 3 bytes")
			d.mct("write --data FFFF --offset 0x50").Want(0, "Wrote 2 bytes")
			copy(want[0x40:], "\x01\xFF\x02")
			copy(want[0x50:], "\xFF\xFF")
			rig.WantBytes(t, "written", peek().Memory, want)

			d.mct("erase").Want(5, "--yes")
			d.mct("erase --yes").Want(0, "Erased")
			rig.WantBytes(t, "erased", peek().Memory[32:user], blank(user-32))
		})
	}
}

func TestFailedChangeOfCodeSaysWhichCodeHolds(t *testing.T) {
	onEach(t, rig.Families, func(t *testing.T, d *desk) {
		peek := d.load(rig.Flawed(t, rig.Card(t, "sle4442"), "stuck-code-bit=2:0"))
		d.mct("change-code --code FFFFFF --new-code 123456").Want(6, "The card has the code FFFFFF.")
		rig.WantBytes(t, "counter and code", peek().Security, rig.Hex("07 FF FF FF"))

		// The bit wears out during the change, so the old code cannot be put back either.
		card := rig.Flawed(t, rig.Card(t, "sle4442"), "stuck-code-bit=2:0")
		copy(card.Chip.Content().Security[1:], rig.Hex("A0 B0 C0"))
		peek = d.load(card)
		d.env["MCT_CODE"] = "A0B0C0"
		said := d.mct("change-code --new-code 123456").Want(6, "The card has the code [old FF old]").Stderr
		rig.WantBytes(t, "counter and code", peek().Security, rig.Hex("07 A0 FF C0"))
		if strings.Contains(said, "A0") || strings.Contains(said, "12") {
			t.Errorf("it gives a code away: %s", said)
		}

		card = rig.Card(t, "sle4442")
		card.Chip.Content().Tear.After(1)
		d.load(card)
		d.mct("change-code --code FFFFFF --new-code 123456").Want(3, "the code FFFFFF or 12FFFF").Lacks("try again")
	})
}

func TestBatchOverwritesNoCardThatHidesItsData(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		rig.WriteFile(t, "cards.csv", []byte("name text@0x20\nAda\n"))
		peek := d.load(rig.Flawed(t, rig.FilledCard(t, "sle4442", 1), "hides-data"))
		before := peek().Memory
		said := d.start("batch cards.csv --code FFFFFF")
		said.Expect("Insert one")
		said.Expect("holds other data")
		rig.WantBytes(t, "the card with data", peek().Memory, before)
		d.loadBlank("sle4442")
		said.Expect("Done")
	})
}
