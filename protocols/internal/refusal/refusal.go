// Package refusal holds the errors that package guard exports, and that the packages below it return too.
package refusal

import (
	"errors"
	"fmt"

	"ifdmct/protocols/memcard"
)

// Package guard explains these.
var (
	ErrUnknownType = errors.New("the card's type is not known")
	ErrConflict    = errors.New("the card contradicts the stated type")
	ErrRange       = errors.New("the range runs past the end of the card")
	ErrHeader      = errors.New("bytes 0 to 3 are the card's answer to reset")
	ErrNotWritten  = errors.New("the card does not hold what was written")
	ErrNoContact   = fmt.Errorf("%w: it gives only FF, as an open contact does", memcard.ErrNoAnswer)
)

// CheckRange refuses n bytes from address unless they lie within size.
func CheckRange(address, n, size int) error {
	if address < 0 || n < 0 || address >= size || n > size-address {
		return fmt.Errorf("%w: %d bytes at %d, of %d", ErrRange, n, address, size)
	}
	return nil
}
