package guard

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/twice"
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

// Verdict is the Outcome of a verification, and the error counter after it.
type Verdict struct {
	Outcome
	Counter memcard.Counter
}

// needsCode reports whether the card has a code and is not known to be open.
func (c *Card) needsCode() bool { return c.typ.CodeBytes != 0 && c.lock.state != open }

// isClosed reports whether the card has a code and is known to be closed.
func (c *Card) isClosed() bool { return c.needsCode() && c.lock.state == closed }

// codeChip checks that the card has a code, and that each of codes has the right length. It returns the chip, and a
// context that masks the exchange in traces.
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

var (
	errNoSignOfCode = fmt.Errorf("%w: the card shows no sign of having a code", memcard.ErrUnsupported)
	errNoCounter    = fmt.Errorf("%w: it shows no valid error counter", memcard.ErrNoAnswer)
)

// Security reads the error counter and the code, until two reads agree. The code reads as zeros on a closed card.
func (c *Card) Security(ctx context.Context) (memcard.Security, error) {
	if c.typ == memcard.AT88SC102 {
		counter, err := c.serialCounter(ctx)
		return memcard.Security{Counter: counter, Code: make([]byte, c.typ.CodeBytes)}, err
	}
	ctx, chip, err := c.codeChip(ctx)
	if err != nil {
		return memcard.Security{}, err
	}
	security, err := c.securityTwice(ctx, chip)
	switch {
	case err != nil:
	case c.mayLackCode() && c.lock.state == closed && !readsLikeCode(c.typ.Bus, security):
		err = errNoSignOfCode
	case security.Counter&^c.typ.FullCounter() != 0:
		err = errNoCounter
	}
	return security, err
}

// Verify presents the code. It spends one try if the code is wrong.
//
// Once the card has accepted its code, other codes cannot take its last try before the next Restart. They get
// ErrLastTry. After one such refusal the right code gets ErrLastTry too, because otherwise codes could be tested
// without spending tries.
func (c *Card) Verify(ctx context.Context, code []byte) (Verdict, error) {
	if c.typ == memcard.AT88SC102 {
		return c.verifySerial(ctx, code)
	}
	if _, _, err := c.codeChip(ctx, code); err != nil {
		return Verdict{}, err
	}
	if c.needsCode() {
		c.recall.beforeVerify()
	}
	if c.lock.state != closed {
		if verdict, judged, err := c.verifyOpen(ctx, code); judged || err != nil {
			return verdict, err
		}
		// An open chip lets its counter be restored after any code, so it would seem to accept a wrong one. Close it
		// first.
		if err := c.cutPower(ctx); err != nil {
			return Verdict{}, err
		}
	}
	return c.verifyClosed(ctx, code)
}

// verifyClosed presents the code to a closed card, unless the card is blocked or its last try is being held back.
func (c *Card) verifyClosed(ctx context.Context, code []byte) (Verdict, error) {
	ctx, chip, err := c.codeChip(ctx)
	if err != nil {
		return Verdict{}, err
	}
	before, err := c.securityTwice(ctx, chip)
	if err != nil {
		return Verdict{}, err
	}
	switch err := c.checkHasCode(ctx, chip, before, code); {
	case err != nil:
		return Verdict{}, err
	case before.Counter&^c.typ.FullCounter() != 0:
		return Verdict{}, errNoCounter
	case before.Counter == 0:
		return Verdict{Outcome: Blocked}, nil
	case before.Counter.Tries() == 1 && !c.lock.claimLastTry(code):
		return Verdict{}, ErrLastTry
	}
	c.lock.mayHaveChanged()
	verdict, leftTrace, err := c.present(ctx, chip, before.Counter, code)
	if err == nil && !leftTrace {
		// A chip that has missed the presentation would read the same, so present the code again to confirm the
		// success. The counter is still full, so at most one try is spent in all.
		verdict, _, err = c.present(ctx, chip, before.Counter, code)
	}
	switch {
	case errors.Is(err, errNoSignOfCode):
		c.lock.stayedClosed()
	case err == nil && verdict.Outcome == Right:
		c.lock.opened(code)
	case err == nil:
		c.lock.rejected(code)
	}
	return verdict, err
}

// present presents the code once, and judges the result from two reads that agree.
//
// leftTrace is false for a success after which the card reads just as it did before. That happens if the counter was
// already full, and the code is all zeros or is hidden by the reader.
func (c *Card) present(ctx context.Context, chip memcard.SecureChip, before memcard.Counter, code []byte) (_ Verdict, leftTrace bool, _ error) {
	reported, presentErr := chip.Present(ctx, before, code)
	if presentErr != nil && !errors.Is(presentErr, memcard.ErrNoAnswer) {
		return Verdict{}, false, presentErr
	}
	after, err := c.securityTwice(ctx, chip)
	if err != nil {
		return Verdict{}, false, err
	}
	full, showsZeros := c.typ.FullCounter(), twice.Uniform(after.Code, 0)
	// A full counter alone does not prove success, since a worn counter stays full. The card must also show the code.
	// But some readers show zeros for any code. So zeros count too, if the front end reports success, or if the counter
	// has risen to full.
	readerSaysRight := presentErr == nil && reported == full
	switch {
	case after.Counter == full && (bytes.Equal(after.Code, code) || (showsZeros && (readerSaysRight || before != full))):
		return Verdict{Outcome: Right, Counter: full}, !showsZeros || before != full, nil
	case after.Counter == full && showsZeros && c.mayLackCode():
		return Verdict{}, false, errNoSignOfCode
	case presentErr != nil && !errors.Is(presentErr, memcard.ErrNoVerdict):
		return Verdict{}, false, presentErr
	case !showsZeros || after.Counter.Tries() >= before.Tries():
		return Verdict{}, false, memcard.ErrNoVerdict
	}
	return Verdict{Outcome: Wrong, Counter: after.Counter}, true, nil
}

// verifyOpen judges a code without spending a try, by comparing it with the code that an open card shows. If judged is
// false, the comparison was not possible or has not settled the matter, and the caller must present the code to the
// chip.
func (c *Card) verifyOpen(ctx context.Context, code []byte) (_ Verdict, judged bool, err error) {
	inMemory := c.typ.Bus == memcard.ThreeWire
	if c.lock.state != open || c.mayLackCode() || (!inMemory && !c.lock.isCode(code)) {
		return Verdict{}, false, nil
	}
	security, err := c.Security(ctx)
	if err != nil {
		return Verdict{}, false, err
	}
	// A card that has closed meanwhile also shows zeros, so zeros count only if they are already known to be the code.
	right := bytes.Equal(security.Code, code) && (c.lock.isCode(code) || !twice.Uniform(code, 0))
	if !right {
		// The caller would close the card to present the code. With no try left, that would block the card for good, so
		// answer Blocked and leave it open.
		return Verdict{Outcome: Blocked}, security.Counter == 0, nil
	}
	if full := c.typ.FullCounter(); inMemory && security.Counter != full { // a raw command has lowered it
		err = c.Write(ctx, memcard.ThreeWireCounter, []byte{byte(full)})
		security.Counter = full
	}
	c.lock.opened(code)
	return Verdict{Outcome: Right, Counter: security.Counter}, true, err
}
