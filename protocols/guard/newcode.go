package guard

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

// ChangeCode verifies the present code and, if it is right, replaces it as SetCode does.
func (c *Card) ChangeCode(ctx context.Context, present, next []byte) (Verdict, error) {
	if _, _, err := c.codeChip(ctx, present, next); err != nil {
		return Verdict{}, err
	}
	verdict, err := c.Verify(ctx, present)
	if err != nil || verdict.Outcome != Right {
		return verdict, err
	}
	return verdict, c.SetCode(ctx, next)
}

// SetCode replaces the code of an open card, and reads the new code back. If the card has not taken it after two
// attempts, SetCode puts the old code back and returns ErrNotWritten. The card then stays open, so Security shows which
// code it has.
//
// If a 2-wire card's code reads as zeros both before and after the change, the reader may be hiding it. SetCode then
// checks the new code by presenting it. If the card rejects it, the result is also ErrNotWritten, but a try is spent,
// the card is closed, and the old code has not been put back.
func (c *Card) SetCode(ctx context.Context, code []byte) error {
	ctx, chip, err := c.codeChip(ctx, code)
	if err != nil {
		return err
	}
	if c.lock.state != open {
		return ErrNotVerified
	}
	if c.typ.Bus == memcard.ThreeWire {
		return c.Write(ctx, memcard.ThreeWireCode, code)
	}
	return c.replaceCode(ctx, chip, code)
}

// replaceCode does the work of SetCode. The card must be open.
func (c *Card) replaceCode(ctx context.Context, chip memcard.SecureChip, next []byte) error {
	old, err := c.securityTwice(ctx, chip)
	if err != nil {
		return err
	}
	// ACS's manuals describe the code's bytes in this answer as filler, so its readers may give zeros for any code.
	mayBeHidden := c.typ.Bus == memcard.TwoWire && twice.Uniform(old.Code, 0)
	for _, code := range [][]byte{next, next, old.Code} {
		now, err := c.storeCode(ctx, chip, code)
		switch {
		case err != nil:
			return err
		case bytes.Equal(now.Code, next) && (!mayBeHidden || !twice.Uniform(next, 0)):
			c.lock.learnCode(next)
			return nil
		case mayBeHidden && twice.Uniform(now.Code, 0):
			return c.askForCode(ctx, now.Counter, next)
		}
		c.lock.learnCode(now.Code)
	}
	return errCodeNotWritten
}

var errCodeNotWritten = fmt.Errorf("%w: it has not taken the new code", ErrNotWritten)

// storeCode writes a code, and returns what the card shows afterwards.
func (c *Card) storeCode(ctx context.Context, chip memcard.SecureChip, code []byte) (memcard.Security, error) {
	c.lock.forgetCode()
	// Some readers report an error when the chip has not taken a write. The read below shows the result either way.
	if err := chip.SetCode(ctx, code); err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return memcard.Security{}, err
	}
	return c.securityTwice(ctx, chip)
}

// askForCode checks a new code that cannot be read back, by presenting it. It does not risk the card's last try: with
// fewer than two tries left, it fails without presenting the code.
func (c *Card) askForCode(ctx context.Context, counter memcard.Counter, code []byte) error {
	if counter.Tries() > 1 {
		if verdict, err := c.Verify(ctx, code); err != nil || verdict.Outcome == Right {
			return err
		}
	}
	return errCodeNotWritten
}
