package client

import (
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// CodeFunc supplies a card's code. size is the length of the code in bytes, and tries is the number of tries that the
// card has left. A job calls it only after all its other checks have passed, so it is a good place to ask the user. If
// it returns an error, the job ends with that error.
type CodeFunc func(size, tries int) ([]byte, error)

// Code returns a CodeFunc that supplies a fixed code. If the card has only one try left, that CodeFunc returns
// [ErrLastTry] instead, because a wrong code would block the card.
func Code(code ...byte) CodeFunc {
	return func(_, tries int) ([]byte, error) {
		if tries == 1 {
			return nil, ErrLastTry
		}
		return code, nil
	}
}

// Tries returns the tries left, without spending one.
func (c *Card) Tries() (int, error) {
	security, err := c.security(1)
	return security.Counter.Tries(), err
}

// security reads the first n bytes of the security memory, which holds the error counter and then the code. One command
// is enough, because the driver itself reads these bytes twice.
func (c *Card) security(n int) (memcard.Security, error) {
	if c.Type.CodeBytes == 0 {
		return memcard.Security{}, ErrNoCode
	}
	memory, err := c.send(0xFF, 0xB1, 0, 0, byte(n))
	switch {
	case errors.Is(err, StatusError(apdu.Unsupported)) && c.Forced:
		return memcard.Security{}, fmt.Errorf("%w: its type was stated as %s, but it does not behave like one", ErrNoCode, c.Type.Name)
	case err != nil:
		return memcard.Security{}, err
	case len(memory) != n:
		return memcard.Security{}, errors.New("the driver's answer does not contain the card's error counter")
	}
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:]}, nil
}

// Verify presents the code. The right code opens the card until its next reset. A wrong code costs one try, and gives a
// [WrongCodeError].
func (c *Card) Verify(code CodeFunc) error {
	present, err := c.currentCode(code)
	if err != nil {
		return err
	}
	return c.sendCode(present)
}

// currentCode checks that a code may be presented to the card, and then gets the code from the CodeFunc.
func (c *Card) currentCode(code CodeFunc) ([]byte, error) {
	security, err := c.security(1)
	tries := security.Counter.Tries()
	switch {
	case err != nil:
		return nil, err
	case tries > 0 && c.Type == memcard.AT88SC102 && security.Counter != c.Type.FullCounter() && !c.Insist:
		return nil, ErrUsedCounter
	case tries > 0:
		return c.ask(code, tries)
	case c.Type == memcard.SLE4428 && !c.Open:
		// An SLE4418 whose last bytes are zero looks like a blocked SLE4428. A verify tells the two apart, and costs
		// nothing, because a blocked card has no try left to lose.
		if err := c.sendCode(make([]byte, c.Type.CodeBytes)); err != nil {
			return nil, err
		}
	}
	return nil, StatusError(apdu.Blocked)
}

func (c *Card) ask(code CodeFunc, tries int) ([]byte, error) {
	if code == nil {
		return nil, fmt.Errorf("%w: no code was given", ErrCodeLength)
	}
	given, err := code(c.Type.CodeBytes, tries)
	if err == nil && len(given) != c.Type.CodeBytes {
		return nil, fmt.Errorf("%w: it has %d bytes, but this card's code has %d", ErrCodeLength, len(given), c.Type.CodeBytes)
	}
	return given, err
}

func (c *Card) sendCode(code []byte) error {
	const insVerify = 0x20
	if c.Insist && c.Type == memcard.AT88SC102 {
		if _, err := c.send(0xFF, pseudo.OwnInstruction, pseudo.Insist, 0); err != nil {
			return err
		}
	}
	_, err := c.sendData(0x00, insVerify, 0, code)
	c.Open, c.Closed = err == nil, false // after a failure, only the driver knows whether the card is closed
	switch {
	case errors.Is(err, StatusError(apdu.Unsupported)) && c.Type == memcard.SLE4428:
		return fmt.Errorf("%w: it is probably an sle4418 whose last bytes look like an sle4428's. It could also be an sle4428 with a worn error counter that was given a wrong code", ErrNoCode)
	case errors.Is(err, StatusError(apdu.NotAllowed)):
		return ErrHeldBack
	}
	return err
}

// verifyIfGiven presents the code, if the card has one. If code is nil it does nothing, so the card must be open
// already.
func (c *Card) verifyIfGiven(code CodeFunc) error {
	if c.Type.CodeBytes == 0 || code == nil {
		return nil
	}
	return c.Verify(code)
}
