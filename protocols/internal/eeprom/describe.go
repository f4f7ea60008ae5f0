package eeprom

import "ifdmct/protocols/memcard"

// Basis says how a size is known. Package guard exports and explains the same values as SizeBasis.
type Basis uint8

// The ways in which a size can be known.
const (
	Proven Basis = iota
	InHeader
	Declared
	Sampled
	Repeats
	Likely
)

// Type returns the card's type as far as it is known. Its Size is the most that may be addressed.
func (c *Chip) Type() memcard.Type {
	v := c.view()
	t := memcard.Type{Name: "i2c", Bus: memcard.I2C, Size: blockSize, AddressBytes: c.width(), Page: v.describedPage()}
	if c.width() != 0 {
		t.Size = v.size()
	}
	if c.IsSizeKnown() && t.Size >= 128 && t.Size&(t.Size-1) == 0 {
		t.Name = memcard.EEPROM(t.Size).Name
	}
	return t
}

// IsSizeKnown reports whether the size is more than just an upper bound. A stated size that the chip has refuted does
// not count.
func (c *Chip) IsSizeKnown() bool {
	v := c.view()
	stated := c.claim.statedSize()
	return c.width() != 0 && ((stated != 0 && stated <= v.largestSize()) || v.size() <= v.certainSize())
}

// MinSize returns the size that the chip is proven to have at least, or 0 while its address width is not known.
func (c *Chip) MinSize() int {
	if c.width() == 0 {
		return 0
	}
	return c.view().certainSize()
}

// Basis returns how the size is known. It is valid only if IsSizeKnown.
func (c *Chip) Basis() Basis {
	v := c.view()
	switch size, g := v.size(), v.sizeGuess(); {
	case c.evidence.isProven() && size == v.largestSize():
		return Proven
	case size == c.claim.size:
		return Declared
	case size == g.period && g.compared:
		return Repeats
	case size == g.period:
		return Sampled
	case size != c.claim.statedSize() && c.IsSizeKnown():
		return Likely
	}
	return InHeader
}
