// Package guard identifies a memory card and keeps it from accidental harm, on any reader.
//
// Identification only reads. A change is checked before it starts, programs
// only the bytes that differ, and is read back. A verification spends at most
// one try and is never repeated.
package guard

import (
	"context"
	"errors"
	"fmt"
	"math"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// Refusals. After any of them but ErrNotWritten, the card is unchanged.
var (
	ErrUnknownType = errors.New("the card's type is not known")
	ErrConflict    = errors.New("the card contradicts the stated type")
	ErrRange       = errors.New("the range runs past the end of the card")
	ErrNotVerified = errors.New("the code has not been verified")
	ErrProtected   = errors.New("a protected byte would change")
	ErrHeader      = errors.New("bytes 0 to 3 are the card's answer to reset")
	ErrSecurity    = errors.New("the range runs into the error counter or the code, or would lower the counter")
	ErrLastTry     = errors.New("the last try is kept for the code that the card has accepted")
	ErrCodeLength  = errors.New("the code has the wrong length")
	ErrNotWritten  = errors.New("the card does not hold what was written")
)

// MismatchError refuses to lock a byte that does not hold the stated value.
type MismatchError struct{ Address int }

func (e MismatchError) Error() string {
	return fmt.Sprintf("byte %d does not hold the value to be locked", e.Address)
}

// Options relax the rules.
type Options struct {
	// Type, if it has a Bus, is forced as by Card.Force.
	Type memcard.Type
	// HeaderWrites lets every write change bytes 0 to 3.
	HeaderWrites bool
}

// Card is one memory card, from its insertion to its removal. It is not safe for concurrent use.
type Card struct {
	terminal memcard.Terminal
	options  Options

	header memcard.Header // from the last reset
	typ    memcard.Type   // no Bus while unknown; for I2C, see eeprom
	forced bool
	eeprom *eeprom // nil unless the card is on the I2C bus

	lock       codeLock
	headerOnce bool // the next write may change the header
	insisted   bool // the next code may go to an AT88SC102 that has lost a try
}

// Description is what is known of a card.
type Description struct {
	Type      memcard.Type // no Bus if unknown; for an I2C card, Size is the most that can be addressed
	SizeKnown bool
	Forced    bool
	Open      bool // verified, or without a code

	SizeBasis SizeBasis // if SizeKnown
	HasHeader bool      // bytes 0 to 3 are guarded; false for most I2C cards
}

// Header returns the card's header as applications should see it.
func (c *Card) Header() memcard.Header {
	if c.eeprom != nil {
		return c.eeprom.header
	}
	return c.header
}

// Type returns the card's type as far as it is known without asking the card.
func (c *Card) Type() memcard.Type {
	if c.eeprom != nil {
		return c.eeprom.describe()
	}
	return c.typ
}

// Describe returns what a little reading can tell of the card.
func (c *Card) Describe(ctx context.Context) (Description, error) {
	known := c.typ.Bus != memcard.UnknownBus
	d := Description{Type: c.typ, SizeKnown: known, HasHeader: known && !c.isSerial(), Forced: c.forced, Open: !c.needsCode()}
	if c.eeprom == nil {
		return d, nil
	}
	err := c.eeprom.measure(ctx)
	if err != nil {
		return d, err
	}
	d.Type, d.SizeKnown, d.SizeBasis = c.eeprom.describe(), c.eeprom.sizeKnown(), c.eeprom.basis()
	d.HasHeader, err = c.eeprom.hasHeader(ctx, c.header)
	return d, err
}

// Measure is Describe, after all the reading that can tell more of the card's size. That may be 128 KiB.
func (c *Card) Measure(ctx context.Context) (Description, error) {
	if c.eeprom != nil {
		if err := c.eeprom.measureFor(ctx, math.MaxInt); err != nil {
			return Description{}, err
		}
	}
	return c.Describe(ctx)
}

// Read returns n bytes.
func (c *Card) Read(ctx context.Context, address, n int) ([]byte, error) {
	if c.eeprom != nil {
		return c.eeprom.read(ctx, address, n)
	}
	if c.isSerial() {
		return c.readSerial(ctx, c.typ, address, n)
	}
	ctx, chip, err := c.access(ctx, address, n)
	if err != nil {
		return nil, err
	}
	return chip.Read(ctx, address, n)
}

// Available returns how many of the n bytes from address exist.
func (c *Card) Available(ctx context.Context, address, n int) (int, error) {
	switch {
	case c.typ.Bus == memcard.UnknownBus:
		return 0, ErrUnknownType
	case c.eeprom != nil:
		if err := c.eeprom.measureFor(ctx, address+n); err != nil {
			return 0, err
		}
	}
	return max(min(n, c.Type().Size-address), 0), nil
}

// Protection reports which of n bytes are locked.
func (c *Card) Protection(ctx context.Context, address, n int) ([]bool, error) {
	ctx, chip, err := c.access(ctx, address, n)
	if err != nil {
		return nil, err
	}
	locked := make([]bool, n)
	n = min(n, c.typ.Protectable()-address)
	if n > 0 {
		known, err := chip.Protection(ctx, address, n)
		if err != nil {
			return nil, err
		}
		copy(locked, known)
	}
	return locked, nil
}

// access checks a range of a 2-wire or 3-wire card, and hides the exchange if the code may show in it.
func (c *Card) access(ctx context.Context, address, n int) (context.Context, memcard.SecureChip, error) {
	chip, err := c.secureChip(ctx, c.typ)
	if err != nil {
		return ctx, nil, err
	}
	if err := checkRange(address, n, c.typ.Size); err != nil {
		return ctx, nil, err
	}
	if c.typ.Bus == memcard.ThreeWire && address+n > memcard.ThreeWireCounter {
		ctx = privacy.Hide(ctx)
	}
	return ctx, chip, nil
}

func (c *Card) secureChip(ctx context.Context, t memcard.Type) (memcard.SecureChip, error) {
	switch t.Bus {
	case memcard.UnknownBus:
		return nil, ErrUnknownType
	case memcard.I2C:
		return nil, fmt.Errorf("%w: an I2C card has no code and no protection bits", memcard.ErrUnsupported)
	case memcard.Serial:
		return nil, fmt.Errorf("%w: an %s is only read", memcard.ErrUnsupported, t.Name)
	default:
	}
	chip, err := c.terminal.Chip(ctx, t)
	if err != nil {
		return nil, err
	}
	secure, ok := chip.(memcard.SecureChip)
	if !ok {
		return nil, memcard.ErrUnsupported
	}
	return secure, nil
}

func checkRange(address, n, size int) error {
	if address < 0 || n < 0 || address >= size || n > size-address {
		return fmt.Errorf("%w: %d bytes at %d, of %d", ErrRange, n, address, size)
	}
	return nil
}
