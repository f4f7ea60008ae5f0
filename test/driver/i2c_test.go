package driver

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"ifdmct/ifdhandler"
	"ifdmct/internal/virtual/chip"
	"ifdmct/test/internal/rig"
)

func TestWrongI2CDeclarationsHarmNothing(t *testing.T) {
	each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, c := range []struct{ card, declaration, write string }{
			{"24c02", "FF A4 00 00 01 02", "FF D0 00 10 03 01 02 03 -> 69 85"},
			{"24c16", "FF A4 00 00 01 02", "FF D0 01 FF 01 00 -> 69 85"},
			{"24c64", "FF A4 00 00 01 01", "FF D0 00 10 03 01 02 03 -> 65 81"},
			{"24c01", "FF A4 00 00 01 01", "FF D0 00 7F 02 01 02 -> 6A 82"},
			{"24c64", "FF 30 00 04 08 01 18 40 02 00 00 80 00", "FF 30 00 06 07 01 00 00 60 20 01 02 -> 6A 82"},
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
	each(t, writingFamilies, func(t *testing.T, reader string) {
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
	card := rig.FilledCard(t, "24c02", 1)
	card.Chip.(*chip.EEPROM).IgnoresStraps = true
	b := connected(t, "ftdi", card)
	before := rig.Peek(b.reader, card).Memory
	b.script("FF D6 01 40 02 01 02 -> 6A 82")
	wantEqual(t, "unchanged", bytes.Equal(rig.Peek(b.reader, card).Memory, before), true)
}

func TestDeclaredTypeSurvivesAPowerCycleButNotASwap(t *testing.T) {
	b := connected(t, "au9540", rig.Card(t, "24c64"))
	b.script(fmt.Sprintf("FF 4C 02 00 05 %X -> 90 00", "24c64"))
	rig.Check(t, b.power(ifdhandler.PowerDown))
	rig.Check(t, b.connect())
	b.script("FF D6 1F FF 01 55 -> 90 00")
	b.load(rig.Card(t, "24c64"))
	rig.Check(t, b.connect())
	b.script("FF D6 1F FF 01 55 -> 69 85")
}
