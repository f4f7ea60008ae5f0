package guard

import (
	"bytes"
	"context"
	"crypto/subtle"
	"fmt"
	"slices"

	"ifdmct/internal/privacy"
	"ifdmct/protocols/memcard"
)

// lockState says whether a card with a code accepts changes.
type lockState uint8

const (
	closed lockState = iota
	open
	unsure // a raw command or a broken-off verification may have opened it
)

// Outcome is the result of a verification.
type Outcome uint8

// The outcomes.
const (
	Wrong Outcome = iota
	Right
	Blocked // no try was left, so none was made
)

// Verdict is an Outcome and the error counter that it left.
type Verdict struct {
	Outcome
	Counter memcard.Counter
}

func (c *Card) setLock(state lockState, code []byte) {
	clear(c.code)
	c.lock, c.code = state, slices.Clone(code)
}

// shut reports a card with a code that is not known to be open.
func (c *Card) shut() bool { return c.typ.CodeBytes != 0 && c.lock != open }

func (c *Card) mayBeOpen() bool { return c.lock == unsure || c.guessed }

// accepted reports whether code is the one that opened the card.
func (c *Card) accepted(code []byte) bool {
	return c.lock == open && subtle.ConstantTimeCompare(c.code, code) == 1
}

// codeChip returns the chip of a card that has a code, and a context that hides the exchange.
func (c *Card) codeChip(ctx context.Context, codes ...[]byte) (context.Context, memcard.SecureChip, error) {
	chip, err := c.secureChip(ctx, c.typ)
	if err != nil {
		return ctx, nil, err
	}
	if c.typ.CodeBytes == 0 {
		return ctx, nil, fmt.Errorf("%w: %s has no code", memcard.ErrUnsupported, c.typ.Name)
	}
	for _, code := range codes {
		if len(code) != c.typ.CodeBytes {
			return ctx, nil, fmt.Errorf("%w: %d bytes instead of %d", ErrCodeLength, len(code), c.typ.CodeBytes)
		}
	}
	return privacy.Hide(ctx), chip, nil
}

// Security reads the error counter and the code, which is zeros on a closed card.
func (c *Card) Security(ctx context.Context) (memcard.Security, error) {
	ctx, chip, err := c.codeChip(ctx)
	if err != nil {
		return memcard.Security{}, err
	}
	security, err := chip.Security(ctx)
	if err == nil && security.Counter&^c.typ.FullCounter() != 0 {
		err = fmt.Errorf("%w: it shows no error counter", memcard.ErrNoAnswer)
	}
	return security, err
}

// Verify presents the code. It spends one try if the code is wrong.
func (c *Card) Verify(ctx context.Context, code []byte) (Verdict, error) {
	if _, _, err := c.codeChip(ctx, code); err != nil {
		return Verdict{}, err
	}
	if c.lock != closed {
		if c.accepted(code) {
			security, err := c.Security(ctx)
			if err != nil || bytes.Equal(security.Code, code) {
				return Verdict{Right, security.Counter}, err
			}
		}
		// An open chip lets its counter be restored after any code, so only a closed one can judge.
		if err := c.close(ctx); err != nil {
			return Verdict{}, err
		}
	}
	before, err := c.Security(ctx)
	if err != nil || before.Counter == 0 {
		return Verdict{Outcome: Blocked}, err
	}
	ctx, chip, err := c.codeChip(ctx)
	if err != nil {
		return Verdict{}, err
	}
	c.setLock(unsure, nil)
	after, err := chip.Present(ctx, before.Counter, code)
	if err != nil {
		return Verdict{}, err
	}
	c.guessed = false
	if after == c.typ.FullCounter() {
		c.setLock(open, code)
		return Verdict{Right, after}, nil
	}
	c.setLock(closed, nil)
	return Verdict{Wrong, after}, nil
}

// close cuts the card's power for a moment. Unlike Restart, it never changes the type.
func (c *Card) close(ctx context.Context) error {
	c.setLock(unsure, nil)
	header, err := c.terminal.Reset(ctx)
	if err != nil {
		return err
	}
	c.header = header
	c.setLock(closed, nil)
	return nil
}

// ChangeCode verifies the present code and, if it is right, replaces it.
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

// SetCode replaces the code of an open card.
func (c *Card) SetCode(ctx context.Context, code []byte) error {
	ctx, chip, err := c.codeChip(ctx, code)
	if err != nil {
		return err
	}
	if c.lock != open {
		return ErrNotVerified
	}
	if c.typ.Bus == memcard.ThreeWire {
		return c.Write(ctx, memcard.ThreeWireCode, code)
	}
	c.setLock(open, nil)
	if err := chip.SetCode(ctx, code); err != nil {
		return err
	}
	security, err := chip.Security(ctx)
	if err != nil {
		return err
	}
	if bytes.Equal(security.Code, code) {
		c.setLock(open, code)
		return nil
	}
	// ACS calls these bytes filler, so the reader may be hiding a change that was made. The user
	// must know which code holds; ask the card, but not with its last try.
	if security.Counter.Tries() > 1 {
		if verdict, err := c.Verify(ctx, code); err != nil || verdict.Outcome == Right {
			return err
		}
	}
	return fmt.Errorf("%w: the code", ErrNotWritten)
}
