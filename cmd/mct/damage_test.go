package main

import (
	"bytes"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestTextWithoutAnOffsetSparesApplications(t *testing.T) {
	onEveryFamilyAndCard(t, func(t *testing.T, d *desk, kind string) {
		peek := d.loadBlank(kind)
		d.mct("app add F041424301 --text Hello --type %s", kind).Want(0)
		want := peek().Memory
		for _, flags := range []string{"", "--dry-run", "--allow-header --skip-protected"} {
			d.mct("write --text 'Other words' %s", flags).Want(5, "application F041424301", "add --app", "add --offset")
		}
		rig.WantBytes(t, "after the refusals", peek().Memory, want)

		d.mct("write --text 'Other words' --offset 0x80").Want(0).Lacks("Warning")
		copy(want[0x80:], "Other words")
		rig.WantBytes(t, "with --offset", peek().Memory, want)
		d.mct("write --text 'Other words' --app F041424301").Want(0).Lacks("Warning")
		want = bytes.Replace(want, append([]byte("\x40\x05Hello"), blank(6)...), []byte("\x40\x0BOther words"), 1)
		rig.WantBytes(t, "with --app", peek().Memory, want)
	})
}

func TestWriteToAnAddressNamesWhatItDamages(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		d.loadBlank("sle4442")
		d.mct("backup blank.json").Want(0)
		for _, c := range []struct {
			job, warning string
			address      int
			value        byte
		}{
			{job: "write --data 58 --offset 0x22", warning: "overwrites bytes of application F041424301 (0x20-0x26)", address: 0x22, value: 0x58},
			{job: "write --text X --offset 0x20", warning: "damages application F041424301 (0x20-0x26)", address: 0x20, value: 'X'},
			{job: "write --data 00 --offset 0x11", warning: "damages the DIR (0x11-0x1F), application F041424301", address: 0x11},
			{job: "write --data A0 --offset 3 --allow-header", warning: "damages application F041424301", address: 3, value: 0xA0},
			{job: "restore blank.json", warning: "damages the DIR", address: 0x20, value: 0xFF},
		} {
			peek := d.loadBlank("sle4442")
			d.mct("app add F041424301 --text Hello").Want(0)
			d.mct("%s --dry-run", c.job).Want(0).Warns(c.warning)
			d.mct("%s", c.job).Want(0).Warns(c.warning)
			rig.WantBytes(t, c.job, peek().Memory[c.address:][:1], []byte{c.value})
		}
	})
}

func TestApplicationThatShowsOnlyWithTheCodeIsSpared(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.env["MCT_CODE"] = "FFFFFF"
		peek := d.load(rig.Flawed(t, rig.Card(t, "sle4442"), "hides-data"))
		d.mct("app add F041424301 --text Hello").Want(0)
		want := peek().Memory
		d.mct("write --text 'Other words'").Want(5, "application F041424301")
		rig.WantBytes(t, "after the refusal", peek().Memory, want)
		d.mct("write --text X --offset 0x20").Want(0).Warns("damages application F041424301")
	})
}
