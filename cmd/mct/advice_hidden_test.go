package main

import (
	"bytes"
	"slices"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestAdviceOnHiddenDataShowsIt(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.load(rig.Flawed(t, rig.Card(t, "sle4442"), "hides-data"))
		d.mct("app add F000000001 --text Hello --code FFFFFF").Want(0)
		for _, job := range []string{
			"info", "app list", "compare --data FF --offset 0x22", "write --data FF --offset 0x22 --dry-run",
			"write --app F000000001 --text A --dry-run", "app add F000000002 --dry-run", "erase --dry-run",
		} {
			d.mct("%s --code FFFFFF", adviceIn(d.mct("%s", job), "To be sure, run `mct ([^`]*)`")).Want(0, "Hello")
		}
		d.mct("%s --code FFFFFF", adviceIn(d.mct("backup card.json").Want(0), "save it with `mct ([^`]*)`")).Want(0)
		rig.WantBytes(t, "the file", rig.ReadFile(t, "FILE"), peek().Memory)

		d.mct("write --data FF --offset 0x26").Want(0).Warns("add --code")
		d.mct("write --data FF --offset 0x26 --code FFFFFF").Want(0)
		d.mct("write --app F000000001 --offset 4 --text !").Want(2, "add --code")
		d.mct("write --app F000000001 --offset 4 --text ! --code FFFFFF").Want(0)
		rig.WantBytes(t, "the application", peek().Memory[0x20:0x27], []byte("\x40\x05Hell!"))

		d.env["MCT_CODE"] = "FFFFFF"
		d.mct("erase").Want(5, "22 bytes", "application F000000001")
		d.mct("read --app F000000001").Want(2, "add --verify")
		d.mct("read --app F000000001 --verify").Want(0, "Hell!")
		d.mct("write --text Ada").Want(5, "add --app")
		d.mct("write --text Ada --app F000000001").Want(0)
		rig.WantBytes(t, "the application", peek().Memory[0x20:0x27], []byte("\x40\x03Ada\xFF\xFF"))
	})
}

func TestApplicationIsAddedToACardThatHidesItsHeader(t *testing.T) {
	on(t, "ftdi", func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.Flawed(t, rig.Card(t, "sle4442"), "silent-until-code"))
		d.mct("app add F000000001 --text Hello").Want(3, "give --type")
		d.mct("app add F000000001 --text Hello --type sle4442").Want(0)
		if memory := peek().Memory; !bytes.HasPrefix(memory, rig.Hex("A2 13 10 91")) || !bytes.Contains(memory, []byte("\x40\x05Hello")) {
			t.Fatalf("the chip holds % .64X", memory)
		}
	})
}

func TestHiddenBytesAreLockedAtTheirValues(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39"}, func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.Flawed(t, rig.Card(t, "sle4428"), "hides-data"))
		d.mct("write --text Ada").Want(0)
		d.mct("protect --offset 0x20 --length 3 --permanent --json").Want(0, `"data": "416461"`)
		if slices.Contains(peek().Locked[0x20:0x23], false) {
			t.Error("the bytes are not protected")
		}
	})
}
