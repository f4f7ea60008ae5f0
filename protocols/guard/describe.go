package guard

import (
	"context"

	"ifdmct/protocols/internal/eeprom"
	"ifdmct/protocols/memcard"
)

// SizeBasis is what a card's size rests on. Reading can prove that an I2C chip
// is not smaller than some size, but seldom that it is not larger.
type SizeBasis uint8

// The bases.
const (
	SizeProven   = SizeBasis(eeprom.Proven)   // the chip's type, or what it has shown leaves no other size
	SizeInHeader = SizeBasis(eeprom.InHeader) // the card's header states it
	SizeDeclared = SizeBasis(eeprom.Declared) // an application has stated it
	SizeSampled  = SizeBasis(eeprom.Sampled)  // a few samples repeat from there; Card.Measure compares all
	SizeRepeats  = SizeBasis(eeprom.Repeats)  // all that can be addressed beyond it is a copy
	SizeLikely   = SizeBasis(eeprom.Likely)   // it reads like that chip, but a larger one with two address bytes might too
)

// Description is what is known of a card.
type Description struct {
	Type      memcard.Type // no Bus if unknown; for an I2C card, Size is the most that can be addressed
	SizeKnown bool
	Forced    bool
	Open      bool // verified, or without a code

	SizeBasis SizeBasis // if SizeKnown
	HasHeader bool      // bytes 0 to 3 are guarded; false for most I2C cards

	// Silent is a card that has never pulled the line low. It is blank, dead or the wrong way up.
	Silent bool
	// MinSize is the size that an I2C chip is proven to reach, or 0. It exceeds Type.Size if a smaller one has been stated.
	MinSize int
	// Closed is a card that is known to want its code. After raw commands, a card may be neither Open nor Closed.
	Closed bool
}

// Describe returns what a little reading can tell of the card.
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

// MeasureStep does a little of Measure's long comparison, so that a caller can show progress, stop, and use the data.
// The first step is at address 0, and each further one where the last has ended. It returns what one pass has read there,
// and the address at which the last step will end. There is no data if nothing is left to compare.
func (c *Card) MeasureStep(ctx context.Context, address int) (data []byte, end int, err error) {
	if c.eeprom == nil {
		return nil, 0, nil
	}
	return c.eeprom.MeasureStep(ctx, address)
}

// Measure is Describe, after all the reading that can tell more of the card's size. That may be 128 KiB.
// It also looks past a stated size.
func (c *Card) Measure(ctx context.Context) (Description, error) {
	if c.eeprom != nil {
		if err := c.eeprom.Measure(ctx); err != nil {
			return Description{}, err
		}
	}
	return c.Describe(ctx)
}
