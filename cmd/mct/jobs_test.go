package main

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestBackupEraseAndRestoreOnEveryFamily(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		card := rig.Card(t, kind)
		user := rig.UserSize(card)
		copy(card.Chip.Content().Memory[8:], rig.Random(1, 60))
		copy(card.Chip.Content().Memory[user-4:], "last")
		start, ignored, locked := 0, "", ""
		if !rig.IsI2C(card) {
			start, ignored, locked = 32, "protection of 0x09 is ignored", "Protected 0x09 for good"
			card.Chip.Content().Locked[9] = true
		}
		peek := d.load(card)

		d.mct("write -t %s --text Zoë --length 40 --dry-run", kind).Want(0, "Would change")
		d.mct("write --text Zoë --length 40").Want(0, "Wrote")
		rig.WantBytes(t, "text", peek().Memory[start:][:5], []byte("Zoë\xFF"))
		if got := d.mct("read -f text --length 40").Want(0).Stdout; got != "Zoë" {
			t.Errorf("read %q", got)
		}
		original := peek()
		d.mct("backup card.json").Want(0)
		d.mct("compare card.json").Want(0, "are the same")

		d.mct("erase").Want(5, "--yes")
		d.mct("erase --dry-run").Want(0, "Would erase")
		rig.WantBytes(t, "after a dry run", peek().Memory, original.Memory)
		d.mct("erase --yes").Want(0, "Erased")
		rig.WantBytes(t, "erased", peek().Memory, slices.Concat(original.Memory[:start], bytes.Repeat([]byte{0xFF}, user-start), original.Memory[user:]))
		d.mct("compare card.json").Want(7).Prints("6C 61 73 74")

		peek = d.loadBlank(kind)
		d.mct("restore card.json").Want(0, ignored)
		rig.WantBytes(t, "restored", peek().Memory, original.Memory)
		if slices.Contains(peek().Locked, true) {
			t.Fatal("restore has protected bytes without --permanent")
		}
		d.mct("restore card.json --permanent").Want(0, locked).Lacks("is ignored")
		d.mct("compare card.json").Want(0)
		if !slices.Equal(peek().Locked, original.Locked) {
			t.Fatal("the protection is not that of the backup")
		}
		d.mct("restore card.json").Want(0).Lacks("is ignored")
	})
}

func TestApplicationsOnEveryFamily(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		card := rig.Card(t, kind)
		peek := d.load(card)
		d.mct("app add F000000001 -t %s --label Notes --text first", kind).Want(0)
		d.mct("app add F000000002 --size 8").Want(0, "now has the application F000000002")
		d.load(card) // inserting it again drops the stated type, so its new header must give the type
		d.mct("write --app F000000002 --data CAFE").Want(0)
		d.mct("write --app F000000001 --offset 5 --text ' note'").Want(0)
		d.mct("app list").Want(0, "Notes", "2 bytes used, room for 8 in all")
		d.mct("read --app F000000001 -f text").Want(0, "first note")
		d.program("00 A4 04 00 05 F0 00 00 00 02 -> 90 00", "00 B0 00 00 04 -> 40 02 CA FE 90 00")
		d.mct("write --app F000000002 --text 123456789").Want(5, "can hold 8 bytes")
		memory := peek().Memory
		if !bytes.Contains(memory, []byte("\x40\x0Afirst note\xFF")) || !bytes.HasPrefix(memory[rig.UserSize(card)-10:], rig.Hex("40 02 CA FE FF")) {
			t.Fatalf("the chip holds % .100X", memory)
		}
	})
}

func TestJobsRefuseClearly(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		loadLocked := func(first, last int) {
			card := rig.Card(t, "sle4442")
			for address := first; address <= last; address++ {
				rig.Check(t, card.Protect(address))
			}
			d.load(card)
		}
		loadLocked(8, 8)
		d.mct("backup a.json").Want(0)
		rig.WriteFile(t, "cut.json", rig.ReadFile(t, "a.json")[:100])

		d.loadBlank("sle4428")
		d.mct("restore a.json").Want(5, "another type")
		d.loadBlank("sle4442")
		d.mct("restore cut.json").Want(2, "line 4: a backup must be JSON")
		d.mct("write cut.json").Want(2, "not valid JSON")
		d.mct("write a.json").Want(0, "protection of 0x08 is ignored")
		d.mct("compare a.json").Want(7)
		d.mct("app add F001").Want(2, "5 to 16")
		loadLocked(0x15, 0x1A)
		d.mct("app add F000000001").Want(5, "--allow-header")
		d.loadBlank("24c02")
		d.mct("erase --yes").Want(2, "--type")
	})
}

func TestBackupOfAnotherTypeIsSentToWriteOnlyIfItFits(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		kinds := []string{"sle4442", "sle4428", "sle4418", "24c02", "24c16-atr"}
		for _, from := range kinds {
			saved := d.load(rig.FilledCard(t, from, 1))().Memory
			d.run("backup a.json --type TYPE", from).Want(0)
			for _, to := range slices.DeleteFunc(slices.Clone(kinds), func(kind string) bool { return kind == from }) {
				card := rig.FilledCard(t, to, 2)
				peek := d.load(card)
				want := peek().Memory
				d.env["MCT_CODE"] = fmt.Sprintf("%X", peek().Code)
				refusal := d.run("restore a.json --type TYPE", to).Want(5, "another type")
				if len(saved) > len(want) {
					refusal.Warns("does not fit").Lacks("mct write")
					continue
				}
				refusal.Warns("use `mct write`")
				d.mct("write a.json").Want(0)
				start := pick(to == "24c02", 0, 4)
				copy(want[start:rig.UserSize(card)], saved[start:rig.UserSize(rig.Card(t, from))])
				rig.WantBytes(t, from+" on "+to, peek().Memory, want)
			}
		}
	})
}
