package virtual

import (
	"bytes"
	"fmt"
	"math/bits"
	"strings"
	"time"

	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/firmware"
)

// Card is a virtual card.
type Card struct {
	firmware.Card
	Name string
}

type cardKind struct {
	name  string
	build func() firmware.Card
}

var cardKinds = func() []cardKind {
	kinds := []cardKind{
		{name: "t0", build: processor(0x3B, 0x15, 0x96, 'M', 'C', 'T', '-', '0')},
		{name: "t1", build: processor(0x3B, 0x95, 0x96, 0x81, 0x31, 0xFE, 0x45, 'M', 'C', 'T', '-', '1', 0x4E)},
		{name: "mute", build: func() firmware.Card { return firmware.Card{} }},
		{name: "sle4432", build: twoWire(0x13, false)},
		{name: "sle4442", build: twoWire(0x13, true)},
		{name: "sle4418", build: threeWire(false)},
		{name: "sle4428", build: threeWire(true)},
		{name: "at88sc102", build: at88sc102},
		{name: "sle4436", build: phoneCard},
		// No real chips like these three are known. They are modelled from the specification alone.
		{name: "2wbp-1k", build: twoWire(0x23, true)},
		{name: "2wbp-128k", build: twoWire(0xDB, true)},  // a read command says how many units to read
		{name: "2wbp-wide", build: twoWire(0x1C, false)}, // 512 units of 16 bits
	}
	for _, suffix := range []string{"", "-atr"} {
		for size := 128; size <= 128<<10; size *= 2 {
			kinds = append(kinds, cardKind{name: fmt.Sprintf("24c%02d%s", size/128, suffix), build: eeprom(size, suffix != "")})
		}
	}
	return kinds
}()

// CardNames lists the kinds of card.
func CardNames() (names []string) {
	for _, kind := range cardKinds {
		names = append(names, kind.name)
	}
	return names
}

// NewCard returns a blank card. The name of an SLE55xx is accepted for the matching SLE44xx.
func NewCard(name string) (*Card, error) {
	for _, kind := range cardKinds {
		if kind.name == strings.Replace(strings.ToLower(name), "sle55", "sle44", 1) {
			return &Card{Card: kind.build(), Name: kind.name}, nil
		}
	}
	return nil, fmt.Errorf("there is no virtual card %q; choose from %s", name, strings.Join(CardNames(), ", "))
}

func processor(atr ...byte) func() firmware.Card {
	return func() firmware.Card { return firmware.Card{CPU: &cpu.Card{ATR: bytes.Clone(atr)}} }
}

func erased(size int, start ...byte) []byte {
	memory := bytes.Repeat([]byte{0xFF}, size)
	copy(memory, start)
	return memory
}

// soldBlank returns the memory of an SLE card as it is sold. It holds the header, the chip's maker and
// type, and an AID. These values have no TLV tags around them.
func soldBlank(size int, h1, h2, chipType byte) []byte {
	memory := erased(size, h1, h2, 0x10, 0x91, 0xFF, 0xFF, 0x81, chipType)
	copy(memory[0x15:], []byte{0xD2, 0x76, 0x00, 0x00, 0x04, 0x00})
	return memory
}

func twoWire(h2 byte, hasCode bool) func() firmware.Card {
	return func() firmware.Card {
		units := 64 << (h2 >> 3 & 15)
		c := &chip.TwoWire{AddressBytes: (bits.Len(uint(units-1)) + 7) / 8, UnitBytes: 1 << (h2&7 - 3), Counted: h2 >= 0x80}
		c.Memory, c.Locked = soldBlank(units*c.UnitBytes, 0xA2, h2, 0x15), make([]bool, 32)
		if hasCode {
			c.Security = []byte{0x07, 0xFF, 0xFF, 0xFF}
		}
		return firmware.Card{Chip: c}
	}
}

func threeWire(hasCode bool) func() firmware.Card {
	return func() firmware.Card {
		store := chip.Store{Memory: soldBlank(1024, 0x92, 0x23, 0x13), Locked: make([]bool, 1024)}
		return firmware.Card{Chip: &chip.ThreeWire{Store: store, HasCode: hasCode}}
	}
}

// at88sc102 returns a blank card as it is sold, with the code 0F 0F.
func at88sc102() firmware.Card {
	memory := erased(chip.AT88SC102Size, 0xF0, 0xF0)
	memory[0x0A], memory[0x0B] = 0x0F, 0x0F
	return firmware.Card{Chip: &chip.AT88SC102{Store: chip.Store{Memory: memory}}}
}

// phoneCard has a header from pcsc-tools' list, a made-up serial number, and 1,228 units.
func phoneCard() firmware.Card {
	memory := []byte{0x07, 0x3C, 0x85, 0x92, 0x01, 0x02, 0x03, 0x04, 0x00, 0xC0, 0xE0, 0x80, 0xF0}
	return firmware.Card{Chip: &chip.CounterCard{Store: chip.Store{Memory: memory}}}
}

func eeprom(size int, withATR bool) func() firmware.Card {
	return func() firmware.Card {
		exponent := bits.Len(uint(size)) - 8 // 0 for the 24C01
		c := &chip.EEPROM{
			AddressBytes: 1, WriteTime: 5 * time.Millisecond, AnswersReset: withATR,
			Page: [...]int{8, 8, 16, 16, 16, 32, 32, 64, 64, 128, 256}[exponent],
		}
		if size > 2048 {
			c.AddressBytes = 2
		}
		c.Memory = erased(size)
		if withATR {
			copy(c.Memory, []byte{0x82, byte(exponent+1)<<3 | 3, 0x10, 0x84})
		}
		return firmware.Card{Chip: c}
	}
}
