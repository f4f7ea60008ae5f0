// Package guard identifies a memory card and keeps it from accidental harm, on any reader.
//
// Identification only reads. A change is checked before it starts, programs
// only the bytes that differ, and is read back. A verification spends at most
// one try, and is never repeated after a failure.
//
// No bus has a checksum, and an open contact reads as FF. So nothing is concluded from
// one read, and nothing from FF unless the card shows a sign of life as well.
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

// Refusals. After any of them but ErrNotWritten and ErrUnsteady, the card is unchanged.
var (
	ErrUnknownType = refusal.ErrUnknownType // the card's type, or an I2C card's address width, is not known
	ErrConflict    = refusal.ErrConflict    // the card contradicts the stated type
	ErrRange       = refusal.ErrRange       // the range runs past the end of the card
	ErrHeader      = refusal.ErrHeader      // bytes 0 to 3 would change
	ErrNotWritten  = refusal.ErrNotWritten  // the card does not hold what was written
	ErrUnsteady    = twice.ErrUnsteady      // no two reads agree

	ErrNotVerified = errors.New("the code has not been verified")
	ErrProtected   = errors.New("a protected byte would change")
	ErrSecurity    = errors.New("the range runs into the error counter or the code, or would lower the counter")
	ErrLastTry     = errors.New("the last try is kept for the code that the card has accepted")
	ErrCodeLength  = errors.New("the code has the wrong length")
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
	eeprom *eeprom.Chip // nil unless the card is on the I2C bus
	signs  signsOfLife  // of a card on any other bus
	recall recall

	lock       codeLock
	headerOnce bool // the next write may change the header
	insisted   bool // the next code may go to an AT88SC102 that has lost a try
}

// Header returns the card's header as applications should see it.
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

// Read returns n bytes, from one pass over them. A wrong bit or an open contact can go unnoticed.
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

// ReadTwice returns n bytes on which two passes agree. It is for data that something is concluded from.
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

// Available returns how many of the n bytes from address exist.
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

// Protection reports which of n bytes are locked, from one pass as by Read.
func (c *Card) Protection(ctx context.Context, address, n int) ([]bool, error) {
	ctx, chip, err := c.access(ctx, address, n)
	if err != nil {
		return nil, err
	}
	locked, err := c.protectionOnce(ctx, chip, address, n)
	c.noteProtection(address, locked)
	return locked, err
}

func (c *Card) protectionOnce(ctx context.Context, chip memcard.SecureChip, address, n int) ([]bool, error) {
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

// readAccess is access for any card but an I2C one.
func (c *Card) readAccess(ctx context.Context, address, n int) (context.Context, memcard.Chip, error) {
	if c.isSerial() {
		return c.serialAccess(ctx, c.typ, address, n)
	}
	return c.access(ctx, address, n)
}

// access checks a range of a 2-wire or 3-wire card, and hides the exchange if the code may show in it.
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
