package client

import (
	"errors"
	"fmt"
	"slices"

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
	if c.Type.CodeBytes == 0 {
		return 0, ErrNoCode
	}
	counter, err := c.send(0xFF, 0xB1, 0, 0, 1)
	if err != nil {
		return 0, err
	}
	if len(counter) != 1 {
		return 0, errors.New("the driver gave no error counter")
	}
	return memcard.Counter(counter[0]).Tries(), nil
}

// Verify presents the code, which opens the card until its next reset. A wrong one gives a WrongCodeError.
func (c *Card) Verify(code CodeFunc) error {
	present, err := c.presentCode(code)
	if err != nil {
		return err
	}
	return c.sendCode(insVerify, present)
}

// ChangeCode presents the code and replaces it. A card that is pulled meanwhile may hold a mix of both.
func (c *Card) ChangeCode(code, next CodeFunc) error {
	if c.Type.Bus == memcard.Serial {
		return ErrReadOnly
	}
	present, err := c.presentCode(code)
	if err != nil {
		return err
	}
	replacement, err := c.ask(next, c.Type.FullCounter().Tries())
	if err != nil {
		return err
	}
	return c.sendCode(insChangeCode, slices.Concat(present, replacement))
}

// presentCode gets the code, if the card can take one.
func (c *Card) presentCode(code CodeFunc) ([]byte, error) {
	tries, err := c.Tries()
	switch {
	case err != nil:
		return nil, err
	case tries > 0 && c.hasUsedCounter(tries) && !c.Insist:
		return nil, ErrUsedCounter
	case tries > 0:
		return c.ask(code, tries)
	case c.Type == memcard.SLE4428 && !c.Open:
		// An SLE4418 that ends in zeros looks blocked too; a verify tells, and has no try to spend.
		if err := c.sendCode(insVerify, make([]byte, c.Type.CodeBytes)); err != nil {
			return nil, err
		}
	}
	return nil, StatusError(apdu.Blocked)
}

func (c *Card) hasUsedCounter(tries int) bool {
	return c.Type == memcard.AT88SC102 && tries < c.Type.FullCounter().Tries()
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

const insVerify, insChangeCode = 0x20, 0x24

func (c *Card) sendCode(instruction byte, data []byte) error {
	if c.Insist && c.Type == memcard.AT88SC102 {
		if _, err := c.send(0xFF, pseudo.OwnInstruction, pseudo.Insist, 0); err != nil {
			return err
		}
	}
	_, err := c.sendData(0x00, instruction, 0, data)
	c.Open = err == nil
	switch {
	case errors.Is(err, StatusError(apdu.Unsupported)) && c.Type == memcard.SLE4428:
		return fmt.Errorf("%w: it is an sle4418 whose last bytes look like an sle4428's", ErrNoCode)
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
