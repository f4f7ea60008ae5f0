package guard

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// Chips without commands. They are only read, and an AT88SC102 verified.

// ErrUsedCounter refuses a code for an AT88SC102 that has lost a try. Users report that ACS's
// firmware no longer opens such a card, so even the right code would spend another.
var ErrUsedCounter = errors.New("the card has lost a try, after which this reader may never open it")

// at88Fabrication is how the AT88SC102 cards start that are known.
var at88Fabrication = []byte{0xF0, 0xF0}

// Insist lets the next code, and only that one, go to an AT88SC102 that has lost a try.
func (c *Card) Insist() { c.insisted = true }

func (c *Card) isSerial() bool { return c.typ.Bus == memcard.Serial }

// readSerial hides all that it reads: codes and keys can lie among it.
func (c *Card) readSerial(ctx context.Context, t memcard.Type, address, n int) ([]byte, error) {
	if err := checkRange(address, n, t.Size); err != nil {
		return nil, err
	}
	chip, err := c.terminal.Chip(ctx, t)
	if err != nil {
		return nil, err
	}
	return chip.Read(privacy.Hide(ctx), address, n)
}

// adoptSerial takes type t if the card answers its reading at all.
func (c *Card) adoptSerial(ctx context.Context, t memcard.Type) error {
	if c.eeprom != nil && c.eeprom.hasAnswered() {
		return fmt.Errorf("%w: it answers on the I2C bus", ErrConflict)
	}
	first, err := c.readSerial(ctx, t, 0, len(c.header))
	if err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return err
	}
	if uniform(first, 0xFF) || uniform(first, 0) {
		return fmt.Errorf("%w: it does not answer as %s", ErrConflict, t.Name)
	}
	c.typ, c.eeprom = t, nil
	c.lock.examined(unexamined)
	return nil
}

// recogniseSerial names an AT88SC102. A phone card's first bytes are its issuer's, and tell nothing.
func (c *Card) recogniseSerial(ctx context.Context) error {
	if !bytes.HasPrefix(c.header[:], at88Fabrication) {
		return nil
	}
	err := c.adoptSerial(ctx, memcard.AT88SC102)
	if errors.Is(err, ErrConflict) || errors.Is(err, memcard.ErrUnsupported) {
		return nil
	}
	return err
}

func (c *Card) serialCounter(ctx context.Context) (memcard.Counter, error) {
	const address = 0x0C
	counter, err := c.readSerial(ctx, memcard.AT88SC102, address, 1)
	if err != nil {
		return 0, err
	}
	return memcard.Counter(counter[0]) & memcard.AT88SC102.FullCounter(), nil
}

// CheckSerialTries comes before any code for an AT88SC102. It returns ErrUsedCounter, unless Insist has been called.
func (c *Card) CheckSerialTries(ctx context.Context) (memcard.Counter, error) {
	insisted := c.insisted
	c.insisted = false
	counter, err := c.serialCounter(ctx)
	if err == nil && counter != memcard.AT88SC102.FullCounter() && counter != 0 && !insisted {
		return counter, ErrUsedCounter
	}
	return counter, err
}

func (c *Card) verifySerial(ctx context.Context, code []byte) (Verdict, error) {
	if len(code) != c.typ.CodeBytes {
		return Verdict{}, fmt.Errorf("%w: %d bytes instead of %d", ErrCodeLength, len(code), c.typ.CodeBytes)
	}
	// An open chip lets its counter be restored after any code.
	if err := c.cutPower(ctx); err != nil {
		return Verdict{}, err
	}
	chip, err := c.terminal.Chip(ctx, c.typ)
	if err != nil {
		return Verdict{}, err
	}
	serial, canPresent := chip.(memcard.SerialChip)
	if !canPresent {
		return Verdict{}, memcard.ErrUnsupported
	}
	before, err := c.CheckSerialTries(ctx)
	if err != nil || before == 0 {
		return Verdict{Outcome: Blocked}, err
	}
	c.lock.mayHaveChanged()
	if err := serial.PresentCode(privacy.Hide(ctx), code); err != nil {
		return Verdict{}, err
	}
	after, err := c.serialCounter(ctx)
	if err != nil || after != c.typ.FullCounter() {
		return Verdict{Outcome: Wrong, Counter: after}, err
	}
	c.lock.openedSerial()
	return Verdict{Outcome: Right, Counter: after}, nil
}
