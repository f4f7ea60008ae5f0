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

// An SLE4418 that ends in two zeros reads like a closed SLE4428. Only a write tells them apart.
// And a user may state a type with a code for a card that reads as if it had none.

// mayLackCode reports a card that has a code only by the look of its last bytes, or by the user's word.
func (c *Card) mayLackCode() bool {
	if c.typ.CodeBytes == 0 {
		return false
	}
	return c.lock.evidence == presumedNoCode || (c.typ == memcard.SLE4428 && c.lock.evidence == presumedCode)
}

// probeWrite writes one unprotected byte of a card that is not known to be open, and notes what that shows.
func (c *Card) probeWrite(ctx context.Context, chip memcard.Chip, address int, old, value byte) (took bool, err error) {
	// Some readers report a write that the chip ignores. Reading tells in any case.
	if err := chip.Write(ctx, address, []byte{value}); err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return false, err
	}
	now, err := c.readTwice(ctx, chip, address, 1)
	if err != nil {
		return false, err
	}
	// A worn bit stays 1. So any change counts, and clearing a single bit in vain proves nothing.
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

// checkHasCode refuses to verify such an SLE4418 where that would mislead or harm. It would store
// the full counter as user data, and would seem to accept the code 00 00.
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
		return nil // so a verification cannot change it either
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

// chooseTrial picks a write that cannot harm an SLE4428: raising its counter, or else changing its last user byte.
func (c *Card) chooseTrial(ctx context.Context, chip memcard.SecureChip, counter memcard.Counter) (address int, old, value byte, err error) {
	full := c.typ.FullCounter()
	for address = memcard.ThreeWireCounter; address >= len(c.header); address-- {
		isCounter := address == memcard.ThreeWireCounter
		if isCounter && counter == full {
			continue
		}
		locked, err := c.protectionTwice(ctx, chip, address, 1)
		switch {
		case err != nil:
			return 0, 0, 0, err
		case locked[0]:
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
