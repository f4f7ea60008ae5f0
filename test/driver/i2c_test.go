package driver

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/protocols/guard"
)

func TestWrongI2CDeclarationsHarmNothing(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, c := range []struct{ card, declaration, write string }{
			{card: "24c02", declaration: "FF A4 00 00 01 02", write: "FF D0 00 10 03 01 02 03 -> 69 85"},
			{card: "24c16", declaration: "FF A4 00 00 01 02", write: "FF D0 01 FF 01 00 -> 69 85"},
			{card: "24c64", declaration: "FF A4 00 00 01 01", write: "FF D0 00 10 03 01 02 03 -> 65 81"},
			{card: "24c01", declaration: "FF A4 00 00 01 01", write: "FF D0 00 7F 02 01 02 -> 6A 82"},
			{card: "24c64", declaration: "FF 30 00 04 08 01 18 40 02 00 00 80 00", write: "FF 30 00 06 07 01 00 00 60 20 01 02 -> 6A 82"},
		} {
			card := rig.Card(t, c.card)
			b := connected(t, reader, card)
			b.script(c.declaration+" -> 90 00", c.write)
			if memory := rig.Peek(b.reader, card).Memory; bytes.Count(memory, []byte{0xFF}) != len(memory) {
				t.Errorf("%s, declared by %s, is no longer blank", c.card, c.declaration)
			}
		}
		connected(t, reader, rig.FilledCard(t, "24c02", 1)).script("FF A4 00 00 01 02 -> 69 85", "FF A4 00 00 01 06 -> 69 85")
	})
}

func TestI2CCardsFilledWithAPattern(t *testing.T) {
	patterns := map[string]func(int) byte{
		"counting": func(i int) byte { return byte(i) }, "AA 55": func(i int) byte { return 0xAA >> (i % 2) },
		"halves": func(i int) byte { return byte(i / 128 % 2) }, "late": func(i int) byte { return map[bool]byte{false: 0xFF}[i%4096 == 200] },
	}
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for pattern, value := range patterns {
			for _, name := range []string{"24c02", "24c16", "24c256"} {
				card := rig.Card(t, name)
				memory := card.Chip.Content().Memory
				for i := range memory {
					memory[i] = value(i)
				}
				if pattern == "late" {
					clear(memory[len(memory)-1:])
				}
				want, end := slices.Concat(memory[:len(memory)-2], []byte{0x12, 0x34}), len(memory)-2
				b := connected(t, reader, card)
				b.script(fmt.Sprintf("FF B0 00 C0 20 -> %X 90 00", want[0xC0:0xE0]), fmt.Sprintf("FF D6 %04X 02 12 34 -> 90 00", end))
				wantEqual(t, pattern+" "+name, bytes.Equal(rig.Peek(b.reader, card).Memory, want), true)
			}
		}
	})
}

func TestI2CChipThatAnswersEveryBlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.FilledCard(t, "24c02", 1)
		card.Chip.(*chip.EEPROM).IgnoresStraps = true
		b := connected(t, "ftdi", card)
		before := rig.Peek(b.reader, card).Memory
		b.script("FF D6 01 40 02 01 02 -> 6A 82")
		wantEqual(t, "unchanged", bytes.Equal(rig.Peek(b.reader, card).Memory, before), true)
	})
}

func TestDeclaredTypeSurvivesAPowerCycleButNotASwap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "au9540", rig.Card(t, "24c64"))
		b.script(fmt.Sprintf("FF 4C 02 00 05 %X -> 90 00", "24c64"))
		rig.Check(t, b.power(ifdhandler.PowerDown))
		rig.Check(t, b.connect())
		b.script("FF D6 1F FF 01 55 -> 90 00")
		b.load(rig.Card(t, "24c64"))
		rig.Check(t, b.connect())
		b.script("FF B0 1F FF 01 -> 69 85")
	})
}

func TestValidI2CHeaderIsGuarded(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c64-atr")
		b := connected(t, reader, card)
		b.wantUnchanged(card, func() {
			b.script("00 D6 00 00 06 A2 13 10 91 01 02 -> 69 85", "FF D0 00 03 01 91 -> 69 85", "FF 30 00 06 06 01 00 00 00 01 13 -> 69 85",
				force("24c128"), "FF D6 00 00 01 00 -> 69 85", "FF D6 20 00 01 00 -> 6A 82")
		})
		b.script("FF D6 00 00 05 82 3B 10 84 01 -> 90 00", "FF 4C 03 00 -> 90 00", "FF D6 00 03 01 91 -> 90 00", "FF D6 00 03 01 84 -> 69 85")

		// Bytes 0 to 3 are not guarded while they hold anything but a valid I2C header. A header may also be written a
		// byte at a time.
		card = rig.Card(t, "24c02")
		b = connected(t, reader, card)
		b.script(force("24c02"), "FF D6 00 00 04 A2 13 10 91 -> 90 00", "FF D6 00 00 04 FF FF FF FF -> 90 00",
			"FF D6 00 00 02 82 13 -> 90 00", "FF D6 00 02 01 10 -> 90 00", "FF D6 00 03 01 84 -> 90 00")
		b.wantUnchanged(card, func() { b.script("FF D6 00 00 01 00 -> 69 85") })
	})
}

func TestRepeatedDataHidesNoPartOfAnI2CCard(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, c := range []struct {
			card           string
			period, single int
		}{
			{card: "24c64", period: 0x1000, single: 0x1F03},
			{card: "24c256", period: 0x1000, single: 0x7003},
			{card: "24c02", period: 0x80, single: 0xF3},
		} {
			card := rig.Card(t, c.card)
			memory := card.Chip.Content().Memory
			for address := 0; address < len(memory); address += c.period {
				copy(memory[address:], rig.Random(1, 64))
			}
			memory[c.single] = 0x42
			b := connected(t, reader, card)
			wantEqual(t, c.card+" at first", b.describe().SizeBasis, guard.SizeSampled)
			b.script(fmt.Sprintf("00 B0 %04X 02 -> FF %02X 90 00", c.period-1, memory[0]), fmt.Sprintf("FF B0 %04X 01 -> 42 90 00", c.single))
			if d := b.describe(); d.SizeKnown && d.Type.Size != len(memory) {
				t.Errorf("%s is described as %+v", c.card, d)
			}
			wantEqual(t, "bytes programmed", rig.Peek(b.reader, card).Writes, 0)
		}
	})
}

func TestBlankI2CCardIsWrittenWithoutAType(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		for _, name := range []string{"24c01", "24c02", "24c16", "24c32", "24c64", "24c512"} {
			for _, address := range []int{0, 0x7E, 0x7FE, 0x1FFE} {
				card := rig.Card(t, name)
				b.load(card)
				rig.Check(t, b.connect())
				before := rig.Peek(b.reader, card)
				wantEqual(t, "bytes programmed by detection", before.Writes, 0)
				answer, err := b.Transmit(rig.Hex("00 D6 %04X 02 CA FE", address))
				rig.Check(t, err)
				fits := address < len(before.Memory)
				if fits {
					copy(before.Memory[address:], []byte{0xCA, 0xFE})
				}
				if bytes.Equal(answer, rig.OK(nil)) != fits || !bytes.Equal(rig.Peek(b.reader, card).Memory, before.Memory) {
					t.Errorf("%s at %X: % X, or the chip holds something else", name, address, answer)
				}
			}
		}
	})
}

// writeToBlank writes one byte to a blank card, and reports whether any other was changed on the way.
func (b *testbed) writeToBlank(card *virtual.Card) (changedOthers bool) {
	b.t.Helper()
	store := card.Chip.Content()
	b.reader.Do(func() {
		store.OnWrite = func(address int) { changedOthers = changedOthers || (address != 0x40 && store.Memory[address] != 0xFF) }
	})
	b.script("00 D6 00 40 01 55 -> 90 00")
	memory := rig.Peek(b.reader, card).Memory
	wantEqual(b.t, "the byte", memory[0x40], 0x55)
	wantEqual(b.t, "blank bytes", bytes.Count(memory, []byte{0xFF}), len(memory)-1)
	return locked(b.reader, func() bool { return changedOthers })
}

var showAcknowledges = []string{"omnikey3121", "au9540", "ftdi"}

// The driver learns the address width from seeing the chip busy with a write cycle. A busy host can stall for longer than that
// cycle, and so miss it.
func TestWidthIsProvenWithoutAChangeWhereAcknowledgesShow(t *testing.T) {
	rig.Each(t, showAcknowledges, func(t *testing.T, reader string) {
		for _, name := range []string{"24c02", "24c64"} {
			// The loop ends after a round with no stall, in which the write had fewer steps than that.
			for step, stalled := 0, true; stalled; step++ {
				card := rig.Card(t, name)
				b := connected(t, reader, card)
				b.reader.Inject(usbip.Plan{Skip: step, Before: func() { b.reader.Spend(time.Second) }})
				if b.writeToBlank(card) {
					t.Errorf("%s, with a stall at step %d: other bytes were changed on the way", name, step)
				}
				stalled = !b.reader.Disarm()
			}
		}
	})
}

func TestWidthIsFoundIfNoWriteCycleIsEverSeen(t *testing.T) {
	rig.Each(t, showAcknowledges, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c02")
		card.Chip.(*chip.EEPROM).WriteTime = 0
		wantEqual(t, "other bytes were changed on the way", connected(t, reader, card).writeToBlank(card), false)

		// The driver needs a trial write outside the requested range only if a program has declared the wrong width.
		card = rig.Card(t, "24c02")
		card.Chip.(*chip.EEPROM).WriteTime = 0
		b := connected(t, reader, card)
		b.wantUnchanged(card, func() { b.script("FF A4 00 00 01 02 -> 90 00", "00 D6 00 40 01 55 -> 69 85") })
	})
}
