package client

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"ifdmct/client/internal/codesteps"
	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

// CodeChangeError reports that changing the code has failed after the card had accepted the old code.
type CodeChangeError struct {
	Cause    error
	Old, New []byte
	// Codes normally has one element: the code that the card has now. If that could not be read from the card, Codes
	// has two elements, and the card has one of them.
	Codes [][]byte
}

func (e CodeChangeError) Error() string { return fmt.Sprintf("%v. %s", e.Cause, e.Outcome()) }
func (e CodeChangeError) Unwrap() error { return e.Cause }

// Outcome says in words which code the card has. It does not reveal any byte of the old or the new code.
func (e CodeChangeError) Outcome() string {
	var names []string
	isMixed := false
	for _, code := range e.Codes {
		switch {
		case bytes.Equal(code, e.Old):
			names = append(names, "its old code")
		case bytes.Equal(code, e.New):
			names = append(names, "the new code")
		default:
			names, isMixed = append(names, "the code "+e.spell(code)), true
		}
	}
	text := "The card has " + strings.Join(names, " or ")
	if isMixed {
		text += `, where "new" and "old" stand for that byte of the new and the old code`
	}
	return text
}

func (e CodeChangeError) spell(code []byte) string {
	var words []string
	for i, b := range code {
		switch b {
		case e.Old[i]:
			words = append(words, "old")
		case e.New[i]:
			words = append(words, "new")
		default:
			words = append(words, fmt.Sprintf("%02X", b))
		}
	}
	return "[" + strings.Join(words, " ") + "]"
}

// ChangeCode presents the current code, which it gets from code, and replaces it with the code from next.
//
// It changes one byte at a time, so that a failure leaves the card with one of two known codes. If a step fails,
// ChangeCode tries to go back to the old code, and returns a [CodeChangeError] that says which code the card has.
func (c *Card) ChangeCode(code, next CodeFunc) error {
	if c.Type.Bus == memcard.Serial {
		return ErrReadOnly
	}
	present, err := c.currentCode(code)
	if err != nil {
		return err
	}
	replacement, err := c.ask(next, c.Type.FullCounter().Tries())
	if err != nil {
		return err
	}
	if err := c.sendCode(present); err != nil {
		return err
	}
	codes, err := c.stepCode(present, replacement)
	if err == nil {
		return nil
	}
	if len(codes) == 1 {
		codes, _ = c.stepCode(codes[0], present) // go back to the old code; codes shows whether that worked
	}
	return CodeChangeError{Cause: err, Old: present, New: replacement, Codes: codes}
}

// stepCode changes the code of an open card, and returns the codes that the card may have afterwards.
func (c *Card) stepCode(from, to []byte) ([][]byte, error) {
	const insChangeCode = 0x24
	steps := slices.CompactFunc(codesteps.Between(from, to), bytes.Equal)
	for i, code := range steps[1:] {
		if _, err := c.sendData(0x00, insChangeCode, 0, code); err != nil {
			// Read the code back, but do not believe zeros: a closed card shows its code as zeros, and some readers
			// always do.
			if security, readErr := c.security(1 + len(code)); readErr == nil && !twice.Uniform(security.Code, 0) {
				return [][]byte{security.Code}, err
			}
			return steps[i : i+2], err
		}
		c.Touched = true
	}
	return [][]byte{to}, nil
}
