// Package refusal defines errors that package guard exports. They are here so that the packages that guard imports can
// return them too.
package refusal

import (
	"errors"
	"fmt"

	"ifdmct/protocols/memcard"
)

// Package guard documents these errors, except ErrNoContact, which it does not export.
var (
	ErrUnknownType = errors.New("the card's type is not known")
	ErrConflict    = errors.New("the card contradicts the stated type")
	ErrRange       = errors.New("the range runs past the end of the card")
	ErrHeader      = errors.New("the write would change the card's header (bytes 0 to 3)")
	ErrNotWritten  = errors.New("the card does not hold what was written")
	ErrNoContact   = fmt.Errorf("%w: it gives only FF, so a contact may be broken", memcard.ErrNoAnswer)
)

// CheckRange returns ErrRange unless the n bytes from address lie within a card of the given size.
func CheckRange(address, n, size int) error {
	if address < 0 || n < 0 || address >= size || n > size-address {
		return fmt.Errorf("%w: %d bytes at address %d, but the limit is %d", ErrRange, n, address, size)
	}
	return nil
}
