package guard

import (
	"context"
	"errors"
	"fmt"
	"math/bits"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/memcard"
)

// This file deals with cards that are taken to have a code, but may have none. An SLE4418 whose last two bytes are zero
// reads like a closed SLE4428, and only a write tells them apart. A user may also state a type with a code for a card
// that reads as if it had none.

// mayLackCode reports whether the card is taken to have a code only because of its last bytes, or because the user has
// said so.
func (c *Card) mayLackCode() bool {
	if c.typ.CodeBytes == 0 {
		return false
	}
	return c.lock.evidence == presumedNoCode || (c.typ == memcard.SLE4428 && c.lock.evidence == presumedCode)
}

// probeWrite writes one unprotected byte of a card that is not known to be open. It reports whether the byte has
// changed, and records what that shows about the card.
func (c *Card) probeWrite(ctx context.Context, chip memcard.Chip, address int, old, value byte) (took bool, err error) {
	// Some readers report an error when the chip ignores a write. The read below shows the result either way.
	if err := chip.Write(ctx, address, []byte{value}); err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return false, err
	}
	now, err := c.readTwice(ctx, chip, address, 1)
	if err != nil {
		return false, err
	}
	// A worn bit stays 1. So any change means that the card took the write, even if the value is wrong. And if the
	// write only had to clear one bit, its failure does not prove that the card has a code.
	took = now[0] != old
	switch {
	case took:
		c.lock.tookWrite()
	case value&^old == 0 && bits.OnesCount8(old^value) == 1:
		c.lock.stayedClosed()
	default:
		c.lock.ignoredWrite()
	}
	c.typ = c.lock.fit(c.typ)
	return took, nil
}

// checkHasCode returns an error if a card that is about to be verified turns out to have no code.
//
// Verifying an SLE4418 as an SLE4428 can do harm in two ways. It writes FF to byte 1021, which is user data there. And
// the chip seems to accept the code 00 00. Where either could happen, a trial write first tells the two chips apart.
func (c *Card) checkHasCode(ctx context.Context, chip memcard.SecureChip, shown memcard.Security, code []byte) error {
	if !c.mayLackCode() {
		return nil
	}
	if !readsLikeCode(c.typ.Bus, shown) {
		c.lock.examined(noCode)
		c.typ = c.lock.fit(c.typ)
		return c.errNoCode()
	}
	c.lock.examined(presumedCode)
	if !c.mayLackCode() || (shown.Counter == c.typ.FullCounter() && !twice.Uniform(code, 0)) {
		return nil
	}
	address, old, value, err := c.chooseTrial(ctx, chip, shown.Counter)
	if errors.Is(err, ErrProtected) {
		return nil // no trial is possible. But byte 1021 is protected or already FF, so a verification leaves it as it is
	}
	if err != nil {
		return err
	}
	took, err := c.probeWrite(ctx, chip, address, old, value)
	if err != nil || !took {
		return err
	}
	undo := change.Run{Address: address, Data: []byte{old}}
	if err := c.program(ctx, chip, undo, []change.Run{undo}); err != nil {
		return err
	}
	return c.errNoCode()
}

// chooseTrial picks a one-byte write that cannot harm an SLE4428. It raises the counter if that is neither full nor
// protected, and otherwise changes the last unprotected byte of the user data. It returns ErrProtected if there is no
// such byte.
func (c *Card) chooseTrial(ctx context.Context, chip memcard.SecureChip, counter memcard.Counter) (address int, old, value byte, err error) {
	full := c.typ.FullCounter()
	for address = memcard.ThreeWireCounter; address >= len(c.header); address-- {
		isCounter := address == memcard.ThreeWireCounter
		if isCounter && counter == full {
			continue
		}
		protected, err := c.protectionTwice(ctx, chip, address, 1)
		switch {
		case err != nil:
			return 0, 0, 0, err
		case protected[0]:
			continue
		case isCounter:
			return address, byte(counter), byte(full), nil
		}
		stored, err := c.readTwice(ctx, chip, address, 1)
		if err != nil {
			return 0, 0, 0, err
		}
		return address, stored[0], ^stored[0], nil
	}
	return 0, 0, 0, ErrProtected
}

func (c *Card) errNoCode() error {
	return fmt.Errorf("%w: %s has no code", memcard.ErrUnsupported, c.typ.Name)
}
