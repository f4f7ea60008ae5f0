package guard

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// This file serves the bit-serial chips, which have no commands. They can only be read, and an AT88SC102 can be given
// its code.

// ErrUsedCounter refuses a code for an AT88SC102 that has lost a try. Users report that ACS's firmware no longer opens
// such a card, so even the right code would spend another try.
var ErrUsedCounter = errors.New("the card has lost a try, after which this reader may never open it")

// at88Fabrication is the first two bytes of all known AT88SC102 cards.
var at88Fabrication = []byte{0xF0, 0xF0}

// Insist lets the next code, and only that one, go to an AT88SC102 that has lost a try.
func (c *Card) Insist() { c.insisted = true }

func (c *Card) isSerial() bool { return c.typ.Bus == memcard.Serial }

// serialAccess checks a range, and returns the chip. Its context masks every read in traces, since codes and keys can
// lie anywhere.
func (c *Card) serialAccess(ctx context.Context, t memcard.Type, address, n int) (context.Context, memcard.Chip, error) {
	if err := refusal.CheckRange(address, n, t.Size); err != nil {
		return ctx, nil, err
	}
	chip, err := c.terminal.Chip(ctx, t)
	return privacy.Hide(ctx), chip, err
}

// adoptSerial sets the card's type to t, unless its first bytes, read as that type, are all FF or all zeros.
func (c *Card) adoptSerial(ctx context.Context, t memcard.Type) error {
	if c.eeprom != nil && !c.eeprom.IsSilent() {
		return fmt.Errorf("%w: it answers on the I2C bus", ErrConflict)
	}
	var first []byte
	ctx, chip, err := c.serialAccess(ctx, t, 0, len(c.header))
	if err == nil {
		first, err = twice.Read(func() ([]byte, error) { return chip.Read(ctx, 0, len(c.header)) }, nil)
	}
	if err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return err
	}
	if twice.Silent(first) || twice.Uniform(first, 0) {
		return fmt.Errorf("%w: it does not answer as %s", ErrConflict, t.Name)
	}
	c.typ, c.eeprom = t, nil
	c.signs.noteHeader(memcard.Header(first))
	c.lock.examined(unexamined)
	return nil
}

// recogniseSerial detects an AT88SC102. A phone card cannot be detected, because its issuer chooses its first bytes.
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

// serialCounter returns the four counter bits that every AT88SC102 has. Once they are spent, it returns the next four
// bits. On a chip of revision B those are further tries, and nothing shows which revision a chip is.
func (c *Card) serialCounter(ctx context.Context) (memcard.Counter, error) {
	const address = 0x0C
	ctx, chip, err := c.serialAccess(ctx, memcard.AT88SC102, address, 1)
	if err != nil {
		return 0, err
	}
	stored, err := c.readTwice(ctx, chip, address, 1)
	if err != nil {
		return 0, err
	}
	counter := memcard.Counter(stored[0])
	return cmp.Or(counter&memcard.AT88SC102.FullCounter(), counter), nil
}

// CheckSerialTries must be called before any code is sent to an AT88SC102. It returns the error counter. If the card
// has lost a try but is not blocked, it also returns ErrUsedCounter, unless Insist has been called.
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
	// An open chip lets its counter be restored after any code, so it would seem to accept a wrong one. Close it first.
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
