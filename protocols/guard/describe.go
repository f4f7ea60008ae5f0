package guard

import (
	"context"

	"ifdmct/protocols/internal/eeprom"
	"ifdmct/protocols/memcard"
)

// SizeBasis says how a card's size is known. Reading can prove that an I2C chip has at least some size, but can seldom
// prove that it is no larger.
type SizeBasis uint8

// The ways in which a size can be known.
const (
	SizeProven   = SizeBasis(eeprom.Proven)   // the chip's type fixes it, or the chip's behaviour rules out every other size
	SizeInHeader = SizeBasis(eeprom.InHeader) // the card's header states it
	SizeDeclared = SizeBasis(eeprom.Declared) // an application has stated it
	SizeSampled  = SizeBasis(eeprom.Sampled)  // a few samples repeat from that address on; Card.Measure compares all the data
	SizeRepeats  = SizeBasis(eeprom.Repeats)  // all that can be addressed beyond it is a copy of the data below it
	SizeLikely   = SizeBasis(eeprom.Likely)   // the card reads like a chip of that size, but so might a larger one with two address bytes
)

// Description is what is known of a card.
type Description struct {
	Type memcard.Type // its Bus is UnknownBus if the type is unknown; for an I2C card, Size is the most that can be addressed
	// SizeKnown is false if Type.Size is only an upper bound, or if the type is unknown.
	SizeKnown bool
	// Forced is true if the type was stated by Card.Force or Options.Type.
	Forced bool
	// Open is true if the card has accepted its code, or has no code.
	Open bool

	SizeBasis SizeBasis // valid only if SizeKnown
	HasHeader bool      // bytes 0 to 3 are guarded; false for most I2C cards

	// Silent is true if the card has never given a sign of life. It is then blank, dead or the wrong way up.
	Silent bool
	// MinSize is the size that an I2C chip is proven to have at least, or 0. It exceeds Type.Size if too small a size
	// has been stated.
	MinSize int
	// Closed is true if the card is known to need its code. After raw commands, a card may be neither Open nor Closed.
	Closed bool
}

// Describe returns what is known about the card. It reads only a few samples: see Measure for a thorough check of the
// size.
func (c *Card) Describe(ctx context.Context) (Description, error) {
	known := c.typ.Bus != memcard.UnknownBus
	d := Description{Type: c.typ, SizeKnown: known, HasHeader: known && !c.isSerial(), Forced: c.forced, Open: !c.needsCode(), Silent: c.IsSilent()}
	d.Closed = c.isClosed()
	e := c.eeprom
	if e == nil {
		return d, nil
	}
	err := e.Sample(ctx)
	if err != nil {
		return d, err
	}
	d.Type, d.SizeKnown, d.SizeBasis, d.MinSize, d.Silent = e.Type(), e.IsSizeKnown(), SizeBasis(e.Basis()), e.MinSize(), e.IsSilent()
	d.HasHeader, err = e.HasHeader(ctx, c.header)
	return d, err
}

// MeasureStep does one step of Measure's long comparison, so that a caller can show progress, stop early, and use the
// data. Pass address 0 for the first step, and then the address at which the previous step ended.
//
// It returns the data that it has read at address, from a single read, and the address at which the last step will end.
// The first step returns no data if there is nothing to compare. A step after the last one fails with ErrConflict.
func (c *Card) MeasureStep(ctx context.Context, address int) (data []byte, end int, err error) {
	if c.eeprom == nil {
		return nil, 0, nil
	}
	return c.eeprom.MeasureStep(ctx, address)
}

// Measure is like Describe, but first does all the reading that can tell more about an I2C card's size. That may be 128
// KiB. If a size has been stated, it also checks whether the chip is larger.
func (c *Card) Measure(ctx context.Context) (Description, error) {
	if c.eeprom != nil {
		if err := c.eeprom.Measure(ctx); err != nil {
			return Description{}, err
		}
	}
	return c.Describe(ctx)
}
