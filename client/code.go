package client

import (
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// CodeFunc gives a code of size bytes to a card that has that many tries left. A job calls it
// only when nothing else stands in the way, so it may ask the user. Its error ends the job.
type CodeFunc func(size, tries int) ([]byte, error)

// Code returns a CodeFunc that gives code, but refuses the card's last try with ErrLastTry.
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

// security reads n bytes: the error counter, and then the code. The driver reads them twice.
func (c *Card) security(n int) (memcard.Security, error) {
	if c.Type.CodeBytes == 0 {
		return memcard.Security{}, ErrNoCode
	}
	memory, err := c.send(0xFF, 0xB1, 0, 0, byte(n))
	switch {
	case errors.Is(err, StatusError(apdu.Unsupported)) && c.Forced:
		return memcard.Security{}, fmt.Errorf("%w: it is stated to be an %s, but shows no sign of one", ErrNoCode, c.Type.Name)
	case err != nil:
		return memcard.Security{}, err
	case len(memory) != n:
		return memcard.Security{}, errors.New("the driver gave no error counter")
	}
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:]}, nil
}

// Verify presents the code, which opens the card until its next reset. A wrong one gives a WrongCodeError.
func (c *Card) Verify(code CodeFunc) error {
	present, err := c.presentCode(code)
	if err != nil {
		return err
	}
	return c.sendCode(present)
}

// presentCode gets the code, if the card can take one.
func (c *Card) presentCode(code CodeFunc) ([]byte, error) {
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
		// An SLE4418 that ends in zeros looks blocked too; a verify tells, and has no try to spend.
		if err := c.sendCode(make([]byte, c.Type.CodeBytes)); err != nil {
			return nil, err
		}
	}
	return nil, StatusError(apdu.Blocked)
}

func (c *Card) ask(code CodeFunc, tries int) ([]byte, error) {
	if code == nil {
		return nil, fmt.Errorf("%w: none was given", ErrCodeLength)
	}
	given, err := code(c.Type.CodeBytes, tries)
	if err == nil && len(given) != c.Type.CodeBytes {
		return nil, fmt.Errorf("%w: %d bytes, where this card has %d", ErrCodeLength, len(given), c.Type.CodeBytes)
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
	c.Open, c.Closed = err == nil, false // only the driver knows what a failure has left
	switch {
	case errors.Is(err, StatusError(apdu.Unsupported)) && c.Type == memcard.SLE4428:
		return fmt.Errorf("%w: it is an sle4418 whose last bytes look like an sle4428's, unless its error counter is worn and the code was wrong", ErrNoCode)
	case errors.Is(err, StatusError(apdu.NotAllowed)):
		return ErrHeldBack
	}
	return err
}

// unlock verifies a card that has a code. Without a CodeFunc, the card must be open already.
func (c *Card) unlock(code CodeFunc) error {
	if c.Type.CodeBytes == 0 || code == nil {
		return nil
	}
	return c.Verify(code)
}
