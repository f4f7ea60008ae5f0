package guard

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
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
		if verdict, judged, err := c.verifyOpen(ctx, code); judged || err != nil {
			return verdict, err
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
	if c.guessed && errors.Is(err, memcard.ErrNoAnswer) {
		return Verdict{}, c.undoPresent(ctx, chip, before, err)
	}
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

// verifyOpen judges a code by the one that an open card shows, where that can be trusted.
func (c *Card) verifyOpen(ctx context.Context, code []byte) (_ Verdict, judged bool, err error) {
	inMemory := c.lock == open && c.typ.Bus == memcard.ThreeWire
	if !inMemory && !c.accepted(code) {
		return Verdict{}, false, nil
	}
	security, err := c.Security(ctx)
	if err != nil {
		return Verdict{}, false, err
	}
	// Zeros are also what a card shows that has closed meanwhile.
	right := bytes.Equal(security.Code, code) && (c.accepted(code) || !uniform(code, 0))
	switch full := c.typ.FullCounter(); {
	case right && inMemory && security.Counter != full: // it was overwritten
		err := c.Write(ctx, memcard.ThreeWireCounter, []byte{byte(full)})
		c.setLock(open, code)
		return Verdict{Right, full}, true, err
	case right:
		return Verdict{Right, security.Counter}, true, nil
	}
	// Closing a card that has no try left would block it for good.
	return Verdict{Outcome: Blocked}, security.Counter == 0, nil
}

// undoPresent handles an SLE4418 that was taken for an SLE4428: it has stored the full counter as user data.
func (c *Card) undoPresent(ctx context.Context, chip memcard.SecureChip, before memcard.Security, cause error) error {
	now, err := chip.Security(ctx)
	// An SLE4428 raises its counter only once it is open, and then it shows its code.
	if err != nil || now.Counter != c.typ.FullCounter() || now.Counter == before.Counter || !uniform(now.Code, 0) {
		return cause
	}
	c.typ, c.guessed = memcard.SLE4418, false
	c.setLock(closed, nil)
	if err := c.Write(ctx, memcard.ThreeWireCounter, []byte{byte(before.Counter)}); err != nil {
		return err
	}
	return fmt.Errorf("%w: %s has no code", memcard.ErrUnsupported, c.typ.Name)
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
