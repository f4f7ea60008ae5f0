package main

import (
	"bytes"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestAdviceOnAnUnknownSizeFindsTheData(t *testing.T) {
	onEach(t, []string{"acr39", "scr3310"}, func(t *testing.T, d *desk) {
		for _, kind := range []string{"24c02", "24c64"} {
			d.loadBlank(kind, append(blank(0x90), "Hello"...)...)
			d.mct("read").Want(2, "read the card with --type 24c16, and if that is refused or shows no data, with --type 24c512")
			read := d.mct("read --type 24c16 --length 256")
			if read.Status != 0 || read.Stdout == string(blank(256)) {
				read = d.mct("read --type 24c512 --length 256")
			}
			rig.WantBytes(t, kind, []byte(read.Want(0).Stdout[0x90:0x95]), []byte("Hello"))
		}
	})
}

func TestGivingTheTypeLetsEveryJobGoAhead(t *testing.T) {
	for _, c := range []struct{ reader, kind, flaw string }{
		{reader: "omnikey3121", kind: "24c02"},
		{reader: "acr39", kind: "sle4442", flaw: "header=9C"},
	} {
		on(t, c.reader, func(t *testing.T, d *desk) {
			for _, job := range []string{"info", "read", "backup -", "erase --yes", "app add F000000001 --text Hello"} {
				card := rig.Card(t, c.kind)
				if c.flaw != "" {
					card = rig.Flawed(t, card, c.flaw)
				}
				peek := d.loadLocked(card)
				adviceIn(d.mct("%s", job), `([Gg]ive [^.]*--type)`)
				d.mct("%s --type %s", job, c.kind).Want(0).Lacks("give --type")
				if memory := peek().Memory; bytes.Contains(memory, []byte("Hello")) != (job[:3] == "app") {
					t.Fatalf("after %s, the chip holds % .64X", job, memory)
				}
			}
		})
	}
}

func TestAdviceOnAWrongTypeWorks(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39"}, func(t *testing.T, d *desk) {
		d.loadLocked(rig.Card(t, "sle4442"))
		d.mct("write --text A --type sle4428").Want(3, "Check --type against what is printed")
		d.mct("write --text A --type sle4442").Want(0)
		// The advice must be --type auto. Leaving the flag out would not help, because the driver remembers a stated type.
		peek := d.loadBlank("sle4442")
		d.mct("write --text B %s", adviceIn(d.mct("write --text B --type sle4432").Want(6), `try (--type \w+)`)).Want(0)
		rig.WantBytes(t, "the text", peek().Memory[0x20:0x21], []byte("B"))
	})
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.loadBlank("24c02")
		d.mct("write --text A --offset 0x100").Want(5, "too small for this job, or is not of the --type")
		peek := d.loadBlank("24c04")
		d.mct("write --text A --offset 0x100 --type 24c02").Want(2)
		d.mct("write --text A --offset 0x100 --type 24c04").Want(0)
		rig.WantBytes(t, "the text", peek().Memory[0x100:0x101], []byte("A"))
	})
}

func TestAdviceOnAnUnprovenSizeReachesTheWholeCard(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		wantWhole := func(flags string, want []byte) {
			t.Helper()
			rig.WantBytes(t, "read "+flags, []byte(d.mct("read %s", flags).Want(0).Stdout), want)
		}
		memory := d.load(rig.FilledCard(t, "24c64", 1))().Memory
		d.mct("info").Want(0, "`mct backup` compares all the data")
		wantWhole("", memory)
		d.mct("backup card.json").Want(0).Warns("all its data repeats")
		d.mct("info --type 24c32").Want(0, "--type auto undoes it")
		wantWhole("--type auto", memory)
		wantWhole(adviceIn(d.mct("read --type 24c32").Want(0), `give (--type \w+)`), memory)

		memory = d.loadBlank("24c64", bytes.Repeat(rig.Random(1, 4096), 2)...)().Memory
		d.mct("read").Want(0).Warns("treated as a 24c32", "If it is larger, give --type")
		wantWhole("--type 24c64", memory)
	})
}

func TestTypeIsNotAdvisedWhereItCannotHelp(t *testing.T) {
	on(t, "gempc-twin", func(_ *testing.T, d *desk) {
		d.loadBlank("sle4442")
		d.mct("info").Want(3, "no known way").Lacks("--type")
	})
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.load(rig.CardWithImage(t, "sle4442", blank(4)))
		d.mct("info").Want(3, "give --type")
		d.mct("info --type sle4442").Want(3, "--type has not helped", "another kind of reader").Lacks("give --type")
	})
}

func TestReaderThatCannotWriteLeadsToWhatItCanDo(t *testing.T) {
	on(t, "au9520", func(t *testing.T, d *desk) {
		peek := d.loadBlank("24c64")
		d.mct("write --text A").Want(5, "Check that --type")
		d.mct("%s", adviceIn(d.mct("write --text A --type 24c64").Want(5), "`mct ([^`]*)`")).Want(0, "I2C up to 2 KiB, read only")
		d.mct("selftest --write --yes --type auto").Want(1).Lacks("To put that back")
		if peek().Writes != 0 {
			t.Error("the card was written")
		}
	})
}

func TestCardWithAnErasedHeaderIsWrittenWithItsType(t *testing.T) {
	for reader, status := range map[string]int{"scr3310": 6, "au9540": 3} {
		on(t, reader, func(t *testing.T, d *desk) {
			peek := d.loadLocked(rig.CardWithImage(t, "sle4442", blank(4)))
			adviceIn(d.mct("write --text A --offset 0x20").Want(status), `header was \w+, give (its )?--type`)
			d.mct("write --text A --offset 0x20 --type sle4442").Want(0)
			rig.WantBytes(t, "the text", peek().Memory[0x20:0x21], []byte("A"))
		})
	}
}
