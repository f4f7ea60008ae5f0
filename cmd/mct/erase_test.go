package main

import (
	"bytes"
	"slices"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestEraseLeavesNoPartOfTheDirectory(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		card := rig.Card(t, kind)
		peek := d.load(card)
		for _, applications := range [][]string{oneApplication, twoApplications} {
			for _, command := range applications {
				d.run(command, kind).Want(0)
			}
			before := peek().Memory
			d.mct("erase").Want(5, "including the DIR", "application F000000001")
			d.mct("erase --yes").Want(0)
			start, end := int(before[3]&0x7F), rig.UserSize(card)
			rig.WantBytes(t, "erased", peek().Memory, slices.Concat(before[:start], blank(end-start), before[end:]))
			d.mct("info").Want(0, "Applications:       none").Lacks("Damaged")
		}
	})
}

func TestEraseTellsADirectoryFromTheMakersData(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		for stored, goes := range map[string]bool{
			"\x30\x1C\x61\x0A\x4F\x05\xF0\x00\x00\x00\x01\x51\x01\x2F\x61": true, // left behind by the erase of an earlier release
			"\x61\x0D\x4F\x05\xF0\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00": true,
			"\x4F\x06\xD2\x76\x00\x00\x01\x01\x40\x20data.":                true,
			"0042": false, "a name": false, "Olga": false, "0": false,
		} {
			card := rig.Card(t, "sle4442")
			memory := card.Chip.Content().Memory
			copy(memory[0x11:], stored)
			want := slices.Clone(memory)
			if goes {
				copy(want[0x11:], blank(len(stored)))
			}
			memory[0x80] = 1
			peek := d.load(card)
			d.mct("erase --yes").Want(0)
			rig.WantBytes(t, stored, peek().Memory, want)
		}
	})
}

func TestEraseSaysThatALockedDirectoryStays(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.load(d.loadWithApplication("Hello"))
		d.mct("protect --offset 0x11 --length 4 --permanent").Want(0)
		want := slices.Concat(peek().Memory[:0x20], blank(256-0x20))
		d.mct("erase --dry-run --json").Want(0, `"name": "locked DIR"`)
		d.mct("erase --yes").Want(0, "protected DIR (0x11-0x1F)", "still lists its applications")
		rig.WantBytes(t, "erased", peek().Memory, want)
	})
}

func TestEraseOfACardThatHoldsCopiesSaysWhatIsLeft(t *testing.T) {
	onEach(t, []string{"acr39", "au9540"}, func(t *testing.T, d *desk) {
		peek := d.loadBlank("24c128", bytes.Repeat(rig.Random(1, 4096), 4)...)
		d.mct("erase --yes").Want(6, "larger than it seemed", "only its first 4096 bytes", "Running this again erases the rest")
		d.mct("erase --yes").Want(0, "24c128")
		rig.WantBytes(t, "the chip", peek().Memory, blank(16384))

		peek = d.loadBlank("24c128", bytes.Repeat(append(blank(64), rig.Random(1, 4096-64)...), 4)...) // the samples at the start of each copy show only FF
		d.mct("erase --yes").Want(6, "Running this again erases the rest")
		d.mct("erase --yes").Want(0)
		rig.WantBytes(t, "the chip", peek().Memory, blank(16384))

		if d.slot.Model.Name == "acr39" { // this reader cannot tell whether the chip has a further block
			peek = d.loadBlank("24c02", bytes.Repeat(rig.Random(1, 128), 2)...)
			d.mct("erase --yes %s", adviceIn(d.mct("erase --yes").Want(6), `give (--type \w+)`)).Want(0)
			rig.WantBytes(t, "the chip", peek().Memory, blank(256))
		}

		peek = d.load(rig.FilledCard(t, "24c32", 1))
		d.mct("erase --yes").Want(0, "24c32")
		rig.WantBytes(t, "a chip that really wraps at this size", peek().Memory, blank(4096))
	})
}
