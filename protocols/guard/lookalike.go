package guard

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/protocols/memcard"
)

// An SLE4418 that ends in two zeros reads like a closed SLE4428. Only a write tells them apart.

// mayLackCode reports a card that is an SLE4428 only by the look of its last bytes.
func (c *Card) mayLackCode() bool {
	return c.typ == memcard.SLE4428 && c.lock.evidence == presumedCode
}

// probeWrite writes one unprotected byte of a card that is not known to be open, and notes what that shows.
func (c *Card) probeWrite(ctx context.Context, chip memcard.Chip, address int, value byte) (took bool, err error) {
	// Some readers report a write that the chip ignores. Reading tells in any case.
	if err := chip.Write(ctx, address, []byte{value}); err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return false, err
	}
	now, err := chip.Read(ctx, address, 1)
	if err != nil {
		return false, err
	}
	took = now[0] == value
	if took {
		c.lock.tookWrite()
	} else {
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
	if !uniform(shown.Code, 0) {
		c.lock.examined(noCode)
		c.typ = c.lock.fit(c.typ)
		return c.errNoCode()
	}
	if shown.Counter == c.typ.FullCounter() && !uniform(code, 0) {
		return nil
	}
	address, old, value, err := c.chooseTrial(ctx, chip, shown.Counter)
	if errors.Is(err, ErrProtected) {
		return nil // so a verification cannot change it either
	}
	if err != nil {
		return err
	}
	took, err := c.probeWrite(ctx, chip, address, value)
	if err != nil || !took {
		return err
	}
	undo := run{address: address, data: []byte{old}}
	if err := program(ctx, chip, []run{undo}, undo.address, undo.data); err != nil {
		return err
	}
	return c.errNoCode()
}

// chooseTrial picks a write that cannot harm an SLE4428: raising its counter, or else changing its last user byte.
func (c *Card) chooseTrial(ctx context.Context, chip memcard.SecureChip, counter memcard.Counter) (address int, old, value byte, err error) {
	locked, err := chip.Protection(ctx, 0, memcard.ThreeWireCode)
	if err != nil {
		return 0, 0, 0, err
	}
	if full := c.typ.FullCounter(); counter != full && !locked[memcard.ThreeWireCounter] {
		return memcard.ThreeWireCounter, byte(counter), byte(full), nil
	}
	for address = memcard.ThreeWireCounter - 1; address >= len(c.header); address-- {
		if locked[address] {
			continue
		}
		stored, err := chip.Read(ctx, address, 1)
		if err != nil {
			return 0, 0, 0, err
		}
		return address, stored[0], ^stored[0], nil
	}
	return 0, 0, 0, ErrProtected
}

// explainUnjudged handles a presentation that has moved no counter and revealed no code.
func (c *Card) explainUnjudged(ctx context.Context, chip memcard.SecureChip, cause error) error {
	now, err := chip.Security(ctx)
	if err != nil || now.Counter != c.typ.FullCounter() || !uniform(now.Code, 0) {
		return cause
	}
	c.lock.stayedClosed()
	return fmt.Errorf("%w: the card shows no sign of having a code", memcard.ErrUnsupported)
}

func (c *Card) errNoCode() error {
	return fmt.Errorf("%w: %s has no code", memcard.ErrUnsupported, c.typ.Name)
}
