package main

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

func TestReadEditWriteOnEveryFamily(t *testing.T) {
	onEach(t, rig.Families, func(t *testing.T, d *desk) {
		for _, c := range []struct{ card, toRead, toWrite string }{
			{card: "sle4442", toWrite: "--code FFFFFF"},
			{card: "sle4428", toWrite: "--code ffff"},
			{card: "24c64", toRead: "--type 24c64", toWrite: "--type 24c64"},
		} {
			card := rig.Card(t, c.card)
			card.Chip.Content().Memory[0xF0] = 0 // on some readers, an I2C card with no data at all is silent
			d.load(card)
			if d.slot.Model.Name == "au9520" && c.card == "24c64" {
				d.mct("read %s", c.toRead).Want(5, "cannot do that")
				continue
			}
			d.mct("read --force -o a.bin %s", c.toRead).Want(0)
			edited := rig.ReadFile(t, "a.bin")
			copy(edited[125:], "edited")
			rig.WriteFile(t, "a.bin", edited)
			d.mct("write a.bin %s", c.toWrite).Want(0, "Wrote 6 bytes")
			rig.WantBytes(t, c.card, []byte(d.mct("read").Want(0).Stdout), edited)
		}
	})
}

func TestBlankI2CCardIsWrittenWithoutAType(t *testing.T) {
	onEach(t, []string{"omnikey3121", "acr39", "scr3310"}, func(t *testing.T, d *desk) {
		data := rig.Random(1, 700)
		rig.WriteFile(t, "data.bin", data)
		for _, card := range []string{"24c16", "24c64"} {
			peek := d.loadBlank(card)
			d.mct("write data.bin").Want(0, "Wrote")
			rig.WantBytes(t, card, peek().Memory[:len(data)], data)
		}
		if d.slot.Model.Name == "omnikey3121" {
			peek := d.loadBlank("24c02")
			d.mct("write data.bin").Want(5, "past the end", "Nothing was written")
			rig.WantBytes(t, "too small a card", peek().Memory, bytes.Repeat([]byte{0xFF}, 256))
		}
	})
}

func TestI2CCardOfUnknownSizeIsCalledAnI2CCard(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.loadBlank("24c02")
		d.mct("write --text Ada --dry-run").Want(0, "Would change 3 bytes of the I2C card:")
		d.mct("write --text Ada --dry-run --json").Want(0, `"type": "i2c"`)
		d.mct("verify").Want(5, "this I2C card has no code")
		d.mct("read --length 3 -o part.bin").Want(0).Warns("Saved 3 bytes of the I2C card to part.bin")
		d.mct("write --text Ada").Want(0, "Wrote 3 bytes to the I2C card and read them back")

		d.loadBlank("24c02")
		d.mct("write --text Ada --json").Want(0, `"type": "i2c"`)
	})
}

func TestRefusedCommandTouchesNothing(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := rig.Card(t, "sle4428")
		card.Chip.Content().Locked[0x30] = true
		peek := d.load(card)
		before := peek()
		rig.WriteFile(t, "long.hex", []byte(strings.Repeat("00 11 22 33 44 55 66 77\n", 129)))
		rig.WriteFile(t, "bad.hex", []byte("00 11\n\n22 3G\n"))
		rig.WriteFile(t, "either", []byte("CAFE1337"))
		d.mct("write --data 01 --offset 32").Want(2, "MCT_CODE")
		d.mct("write --data 0102 --offset 32 --dry-run").Want(0, "0x20-0x21", "FF FF", "-> 01 02")
		d.env["MCT_CODE"] = "FFFF"
		d.mct("write long.hex").Want(2, "line 129: too large")
		d.mct("write bad.hex").Want(2, `line 3: "3G" is not hex`)
		d.mct("write either").Want(2, "--format")
		d.mct("write missing").Want(2, "no such file")
		d.mct("write --data 01 --offset 0x30").Want(5, "--skip-protected")
		d.mct("write --data 84 --offset 3").Want(5, "--allow-header")
		d.mct("write --data 01").Want(5, "readers reject")
		d.mct("write --data 01 --offset 32 --code 1").Want(2, "No try was spent")
		d.mct("write --data 00 --offset 00000020").Want(2, "write 0x20")
		d.mct("write --data 1234 --offset 1022").Want(5, "change-code")
		d.mct("write --text € --encoding latin1").Want(2, "latin1 has no '€'")
		d.mct("protect --offset 8 --length 1").Want(5, "--permanent")
		d.mct("protect --offset 1020 --length 2").Want(2, "1021 bytes that can be protected")
		d.mct("verify --type sle4442").Want(3, "does not answer as sle4442")
		d.mct("verify --type sle9999").Want(2, "Choose from")
		d.mct("edit").Want(2, "needs a terminal")
		d.mct("firmware import bad.hex --dir firmware").Want(2, "published hash")
		d.mct("frobnicate").Want(2, "unknown command")
		if after := peek(); after.Writes != 0 || after.Counter != before.Counter {
			t.Fatal("a refused command touched the card")
		}
	})
}

func TestDumpOfAnotherCardLeavesHeaderCounterAndCodeAlone(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := rig.Card(t, "sle4428")
		card.Chip.Content().Locked[0x30] = true
		peek := d.load(card)
		before := peek()
		dump := append(rig.Random(1, 1021), 0x7F, 0, 0)
		rig.WriteFile(t, "dump.bin", dump)
		d.mct("write dump.bin --skip-protected --code FFFF").Want(0, "header (0x00-0x03)", "counter (0x3FD)", "code (0x3FE-0x3FF)", "protected (0x30)")
		copy(dump, before.Memory[:4])
		copy(dump[1021:], before.Memory[1021:])
		dump[0x30] = 0xFF
		rig.WantBytes(t, "the dump", peek().Memory, dump)
		d.program("FF D6 00 40 01 00 -> 69 82") // it is not left open
	})
}

func TestWriteOnThreeWireCards(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.loadBlank("sle4428")
		d.mct("write --offset 32 --data 1234 --code 0102").Want(4)
		peek := d.loadBlank("sle4418", append(rig.Hex("92 23 10 91"), make([]byte, 1020)...)...)
		d.mct("write --offset 32 --data CAFE").Want(0)
		rig.WantBytes(t, "an SLE4418 full of zeros", peek().Memory[32:34], rig.Hex("CA FE"))
	})
}

func TestWrongTypeOnACardLeftOpen(t *testing.T) {
	onEach(t, rig.Families, func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4428")
		want := peek().Memory
		clear(want[4:1021])
		rig.WriteFile(t, "zeros.bin", make([]byte, 1024))
		d.program("00 20 00 00 02 FF FF -> 90 00")
		d.mct("write -t sle4418 zeros.bin --code FFFF").Want(0, "counter (0x3FD)").Warns("is an sle4428, not an sle4418")
		rig.WantBytes(t, "after the write", peek().Memory, want)
	})
}

func TestDumpOfAnotherCardKeepsAnI2CHeader(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.loadBlank("24c64-atr")
		want, dump := peek().Memory, rig.Card(t, "sle4442").Chip.Content().Memory
		rig.WriteFile(t, "sle4442.bin", dump)
		d.mct("write sle4442.bin").Want(5, "readers reject").Lacks("--allow-header")
		rig.WantBytes(t, "after the refusal", peek().Memory, want)

		rig.WriteFile(t, "full.bin", bytes.Repeat(dump, 32))
		d.mct("write full.bin").Want(0, "Left alone: header")
		copy(want[4:], bytes.Repeat(dump, 32)[4:])
		rig.WantBytes(t, "after a full dump", peek().Memory, want)
	})
}

func TestHeaderThatReadersReject(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		peek := d.loadBlank("sle4442")
		want := bytes.Repeat([]byte{0xFF}, 256)
		rig.WriteFile(t, "ff.bin", want)
		copy(want, peek().Memory[:4])
		d.mct("write ff.bin --code FFFFFF").Want(0).Warns("readers would reject").Lacks("--allow-header")
		d.mct("write ff.bin").Want(0, "differs from the file in 4 bytes").Lacks("holds this already")
		d.mct("write --data FF -n").Want(0).Warns("could then stop working").Lacks("--allow-header")
		rig.WantBytes(t, "without the flag", peek().Memory, want)
		d.mct("write ff.bin --allow-header --code FFFFFF").Want(0).Warns("could then stop working")
	})
}

// This test checks the table under "Repair a header" in docs/tool.md.
func TestRepairOfAnOverwrittenHeader(t *testing.T) {
	const erased, nonsense, otherBus, sameBus = "FF FF FF FF", "48 65 6C 6C", "92 23 10 91", "A2 FF 10 91"
	beyondRepair := map[string][]string{"omnikey3121": {erased, nonsense, otherBus}, "acr39": {erased}}
	onEach(t, rig.Families, func(t *testing.T, d *desk) {
		for _, header := range []string{erased, nonsense, otherBus, sameBus} {
			peek := d.load(rig.CardWithImage(t, "sle4442", rig.Hex("%s", header)))
			repair := d.mct("write --data 'A2 13 10 91' --type sle4442 --allow-header --code FFFFFF")
			if slices.Contains(beyondRepair[d.slot.Model.Name], header) {
				repair.Want(3, "--type")
				continue
			}
			repair.Want(0)
			rig.WantBytes(t, "after "+header, peek().Memory, append(rig.Hex("A2 13 10 91"), bytes.Repeat([]byte{0xFF}, 252)...))
			d.mct("info --type auto").Want(0, "sle4442")
		}
	})
}

func TestOverwrittenHeaderAsksForAType(t *testing.T) {
	for reader, header := range map[string]string{"ftdi": "FF FF FF FF", "ftdi-x": "48 65 6C 6C", "au9540": "FF FF FF FF", "acr39": "00 00 00 00"} {
		on(t, reader, func(t *testing.T, d *desk) {
			d.load(rig.CardWithImage(t, "sle4442", rig.Hex("%s", header)))
			d.mct("read").Want(3, "--type")
		})
	}
}

func TestSkippedBytesAreNotSaidToBeOnTheCard(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		card := rig.Card(t, "sle4442")
		card.Chip.Content().Locked[8] = true
		peek := d.load(card)
		want := peek().Memory
		d.mct("write --data 00FF --offset 8 --skip-protected").Want(0, "differs from the file in 1 byte").Lacks("holds this")
		d.mct("write --data 00FF --offset 8 --skip-protected --json").Want(0, `"omitted": 1`)
		rig.WantBytes(t, "afterwards", peek().Memory, want)
	})
}

func TestWriteThatAReaderCannotDoIsNotToBeTriedAgain(t *testing.T) {
	on(t, "au9520", func(_ *testing.T, d *desk) {
		d.loadBlank("24c02")
		d.mct("write -t 24c02 --data 01").Want(5, "cannot do that").Lacks("again")
	})
}

func TestTextInAnotherEncoding(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.loadBlank("24c02")
		d.mct("write --text Äb --encoding utf-16le").Want(0)
		d.mct("read --length 4 -f hex").Want(0, "C4 00 62 00\n")
		d.mct("read --encoding utf-16le").Want(0, "Äb")
	})
}

// On the fake clock, the signal is always seen before the next command.
func TestInterruptedWriteSaysHowFarItCame(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		card := rig.Card(t, "sle4418")
		card.Chip.Content().OnWrite = func(address int) {
			if address == 0x300 { // this is in the second command, because a write starts at its highest address
				d.signals.interrupt()
			}
		}
		peek := d.load(card)
		want := peek().Memory
		rig.WriteFile(t, "zeros.bin", make([]byte, 0x300))
		d.mct("write zeros.bin --offset 0x100").Want(130, "half written: 0x300-0x3FF has been written, and 0x100-0x2FF has not")
		clear(want[0x300:])
		rig.WantBytes(t, "after Ctrl-C", peek().Memory, want)
	})
}
