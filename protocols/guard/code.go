package guard

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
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

// needsCode reports a card with a code that is not known to be open.
func (c *Card) needsCode() bool { return c.typ.CodeBytes != 0 && c.lock.state != open }

// codeChip returns the chip of a card that has a code, and a context that hides the exchange.
func (c *Card) codeChip(ctx context.Context, codes ...[]byte) (context.Context, memcard.SecureChip, error) {
	chip, err := c.secureChip(ctx, c.typ)
	if err != nil {
		return ctx, nil, err
	}
	if c.typ.CodeBytes == 0 {
		return ctx, nil, c.errNoCode()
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
	if c.typ == memcard.AT88SC102 {
		counter, err := c.serialCounter(ctx)
		return memcard.Security{Counter: counter, Code: make([]byte, c.typ.CodeBytes)}, err
	}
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
//
// Once the card has accepted its code, other codes cannot take its last try before
// the next Restart. They get ErrLastTry, and after that refusal so does every code.
func (c *Card) Verify(ctx context.Context, code []byte) (Verdict, error) {
	if c.typ == memcard.AT88SC102 {
		return c.verifySerial(ctx, code)
	}
	if _, _, err := c.codeChip(ctx, code); err != nil {
		return Verdict{}, err
	}
	if c.lock.state != closed {
		if verdict, judged, err := c.verifyOpen(ctx, code); judged || err != nil {
			return verdict, err
		}
		// An open chip lets its counter be restored after any code, so only a closed one can judge.
		if err := c.cutPower(ctx); err != nil {
			return Verdict{}, err
		}
	}
	return c.verifyClosed(ctx, code)
}

func (c *Card) verifyClosed(ctx context.Context, code []byte) (Verdict, error) {
	before, err := c.Security(ctx)
	if err != nil {
		return Verdict{}, err
	}
	ctx, chip, err := c.codeChip(ctx)
	if err != nil {
		return Verdict{}, err
	}
	if err := c.checkHasCode(ctx, chip, before, code); err != nil {
		return Verdict{}, err
	}
	if before.Counter == 0 {
		return Verdict{Outcome: Blocked}, nil
	}
	if before.Counter.Tries() == 1 && !c.lock.claimLastTry(code) {
		return Verdict{}, ErrLastTry
	}
	c.lock.mayHaveChanged()
	after, err := chip.Present(ctx, before.Counter, code)
	switch {
	case errors.Is(err, memcard.ErrNoAnswer) && c.mayLackCode():
		return Verdict{}, c.explainUnjudged(ctx, chip, err)
	case err != nil:
		return Verdict{}, err
	case after == c.typ.FullCounter():
		c.lock.opened(code)
		return Verdict{Outcome: Right, Counter: after}, nil
	}
	c.lock.rejected(code)
	return Verdict{Outcome: Wrong, Counter: after}, nil
}

// verifyOpen judges a code by the one that an open card shows, where that can be trusted.
func (c *Card) verifyOpen(ctx context.Context, code []byte) (_ Verdict, judged bool, err error) {
	inMemory := c.typ.Bus == memcard.ThreeWire
	if c.lock.state != open || c.mayLackCode() || (!inMemory && !c.lock.isCode(code)) {
		return Verdict{}, false, nil
	}
	security, err := c.Security(ctx)
	if err != nil {
		return Verdict{}, false, err
	}
	// Zeros are also what a card shows that has closed meanwhile.
	right := bytes.Equal(security.Code, code) && (c.lock.isCode(code) || !uniform(code, 0))
	if !right {
		// Closing a card that has no try left would block it for good.
		return Verdict{Outcome: Blocked}, security.Counter == 0, nil
	}
	if full := c.typ.FullCounter(); inMemory && security.Counter != full { // a raw command has lowered it
		err = c.Write(ctx, memcard.ThreeWireCounter, []byte{byte(full)})
		security.Counter = full
	}
	c.lock.opened(code)
	return Verdict{Outcome: Right, Counter: security.Counter}, true, err
}

// cutPower closes the card. Unlike Restart, it never changes the type, and it is no power-up for the last try's rule.
func (c *Card) cutPower(ctx context.Context) error {
	c.lock.mayHaveChanged()
	header, err := c.terminal.Reset(ctx)
	if err != nil {
		return err
	}
	c.header = header
	c.lock.powerCut()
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
	if c.lock.state != open {
		return ErrNotVerified
	}
	if c.typ.Bus == memcard.ThreeWire {
		return c.Write(ctx, memcard.ThreeWireCode, code)
	}
	c.lock.forgetCode()
	if err := chip.SetCode(ctx, code); err != nil {
		return err
	}
	security, err := chip.Security(ctx)
	if err != nil {
		return err
	}
	if bytes.Equal(security.Code, code) {
		c.lock.learnCode(code)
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
