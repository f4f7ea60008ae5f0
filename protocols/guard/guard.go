// Package guard identifies a memory card and keeps it from accidental harm, on any reader. Give [Identify] a
// [memcard.Terminal] for your reader, and use the [Card] that it returns.
//
// Identification only reads. A write is checked before it starts, programs only the bytes that differ, and is read
// back. A verification spends at most one try, and is never repeated after a failure.
//
// No bus has a checksum, and a broken contact reads as FF. So the package draws no conclusion from a single read. Nor
// does it draw one from FF bytes, unless the card also gives a sign of life: its header, an I2C acknowledge, or a byte
// that is not FF.
//
// docs/commands.md lists the safety rules and their limits.
package guard

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/eeprom"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// The errors by which a Card refuses a command. After ErrNotWritten or ErrUnsteady, the card's data may have changed.
// After any of the others, it is unchanged.
var (
	ErrUnknownType = refusal.ErrUnknownType // the card's type, or an I2C card's address width, is not known
	ErrConflict    = refusal.ErrConflict    // the card contradicts the stated type
	ErrRange       = refusal.ErrRange       // the range runs past the end of the card
	ErrHeader      = refusal.ErrHeader      // bytes 0 to 3 would change
	ErrNotWritten  = refusal.ErrNotWritten  // the card does not hold what was written
	ErrUnsteady    = twice.ErrUnsteady      // no two reads agree

	ErrNotVerified = errors.New("the code has not been verified")
	ErrProtected   = errors.New("a protected byte would change")
	ErrSecurity    = errors.New("the range runs into the error counter or the code, or the write would lower the counter")
	ErrLastTry     = errors.New("the card's last try is being held back; reset the card, and present the right code")
	ErrCodeLength  = errors.New("the code has the wrong length")
)

// MismatchError is returned by Card.Protect if the byte at Address does not hold the stated value.
type MismatchError struct{ Address int }

func (e MismatchError) Error() string {
	return fmt.Sprintf("byte %d does not hold the value that was to be protected", e.Address)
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
	typ    memcard.Type   // its Bus is UnknownBus while the type is unknown; for I2C, eeprom has the details
	forced bool
	eeprom *eeprom.Chip // nil unless the card is on the I2C bus
	signs  signsOfLife  // of a card on any other bus
	recall recall

	lock       codeLock
	headerOnce bool // the next write may change the header
	insisted   bool // the next code may go to an AT88SC102 that has lost a try
}

// Header returns the four bytes that belong in the card's ATR. For an I2C card without a header, that is
// memcard.I2CHeader.
func (c *Card) Header() memcard.Header {
	if c.eeprom != nil {
		return c.eeprom.Header()
	}
	return c.header
}

// Type returns the card's type as far as it is known without asking the card.
func (c *Card) Type() memcard.Type {
	if c.eeprom != nil {
		return c.eeprom.Type()
	}
	return c.typ
}

// Read reads n bytes once, so a wrong bit or a broken contact can go unnoticed. See ReadTwice.
func (c *Card) Read(ctx context.Context, address, n int) ([]byte, error) {
	if c.eeprom != nil {
		return c.eeprom.Read(ctx, address, n)
	}
	ctx, chip, err := c.readAccess(ctx, address, n)
	if err != nil {
		return nil, err
	}
	data, err := c.readPlain(ctx, chip, address, n)
	c.noteRead(address, data)
	return data, err
}

// ReadTwice reads n bytes until two reads agree. Use it for data from which you draw a conclusion.
func (c *Card) ReadTwice(ctx context.Context, address, n int) ([]byte, error) {
	if c.eeprom != nil {
		return c.eeprom.ReadTwice(ctx, address, n)
	}
	ctx, chip, err := c.readAccess(ctx, address, n)
	if err != nil {
		return nil, err
	}
	return c.readTwice(ctx, chip, address, n)
}

// Available returns how many of the n bytes from address lie within the card.
func (c *Card) Available(ctx context.Context, address, n int) (int, error) {
	switch {
	case c.typ.Bus == memcard.UnknownBus:
		return 0, ErrUnknownType
	case c.eeprom != nil:
		if err := c.eeprom.MeasureFor(ctx, address+n); err != nil {
			return 0, err
		}
	}
	return max(min(n, c.Type().Size-address), 0), nil
}

// Protection reports which of n bytes are protected. Like Read, it reads only once.
func (c *Card) Protection(ctx context.Context, address, n int) ([]bool, error) {
	ctx, chip, err := c.access(ctx, address, n)
	if err != nil {
		return nil, err
	}
	protected, err := c.protectionOnce(ctx, chip, address, n)
	c.noteProtection(address, protected)
	return protected, err
}

func (c *Card) protectionOnce(ctx context.Context, chip memcard.SecureChip, address, n int) ([]bool, error) {
	protected := make([]bool, n)
	n = min(n, c.typ.Protectable()-address)
	if n > 0 {
		known, err := chip.Protection(ctx, address, n)
		if err != nil {
			return nil, err
		}
		copy(protected, known)
	}
	return protected, nil
}

// readAccess is like access, but also accepts a bit-serial card, which can only be read.
func (c *Card) readAccess(ctx context.Context, address, n int) (context.Context, memcard.Chip, error) {
	if c.isSerial() {
		return c.serialAccess(ctx, c.typ, address, n)
	}
	return c.access(ctx, address, n)
}

// access checks that a range lies within a 2-wire or 3-wire card, and returns the chip. If the range may include the
// code, the returned context masks the exchange in traces.
func (c *Card) access(ctx context.Context, address, n int) (context.Context, memcard.SecureChip, error) {
	chip, err := c.secureChip(ctx, c.typ)
	if err != nil {
		return ctx, nil, err
	}
	if err := refusal.CheckRange(address, n, c.typ.Size); err != nil {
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
		return nil, fmt.Errorf("%w: an %s can only be read", memcard.ErrUnsupported, t.Name)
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
