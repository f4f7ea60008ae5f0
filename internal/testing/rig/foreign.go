package rig

import (
	"time"

	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// bitSerial is a chip that has no commands. A reset selects bit 0, and each clock pulse selects the next bit.
type bitSerial struct {
	chip.Store
	pins chip.Pins
	bit  int
}

func (c *bitSerial) Drive(_ time.Duration, p chip.Pins) {
	if p.RST || !p.VCC {
		c.bit = 0
	} else if c.pins.CLK && !p.CLK {
		c.bit++
	}
	c.pins = p
}

func (c *bitSerial) IO() bool {
	return !c.pins.VCC || c.bit >= 8*len(c.Memory) || c.Memory[c.bit/8]>>(c.bit%8)&1 == 1
}

// ForeignCard returns a card that uses none of the buses that the driver supports. It answers a reset as an AT88SC1608 does, and
// does nothing else.
func ForeignCard(t T) *virtual.Card {
	card := Card(t, "mute")
	card.Chip = &bitSerial{Store: chip.Store{Memory: Hex("2C AA 55 A0")}}
	return card
}
