// Package twice reads a card until two reads agree. The buses of memory cards have no checksum, so a single read cannot
// be trusted.
package twice

import (
	"bytes"
	"errors"
	"slices"
)

// ErrUnsteady means that a card has given different data each time.
var ErrUnsteady = errors.New("no two reads of the card agree")

// Released is the value that a byte reads as when nothing pulls the I/O line low. Both an erased cell and a broken
// contact give that value.
const Released = 0xFF

// Uniform reports whether every byte of data equals value.
func Uniform(data []byte, value byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != value })
}

// Silent reports whether data is all FF, which means that the card never pulled the line low.
func Silent(data []byte) bool { return Uniform(data, Released) }

// Read calls read until it has returned the same data twice, and returns that data. After four calls it gives up with
// ErrUnsteady.
//
// With a broken contact, two reads would also agree, because both would be all FF. So after such a read, Read calls
// checkContact, unless that is nil. checkContact must fail if the card shows no sign of life. If a contact breaks or
// recovers once, at least one of the two reads was then made while it worked.
func Read(read func() ([]byte, error), checkContact func() error) ([]byte, error) {
	const most = 4
	var earlier [][]byte
	for range most {
		data, err := read()
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(earlier, func(other []byte) bool { return bytes.Equal(other, data) }) {
			return data, nil
		}
		earlier = append(earlier, data)
		if checkContact != nil && Silent(data) {
			if err := checkContact(); err != nil {
				return nil, err
			}
		}
	}
	return nil, ErrUnsteady
}

// After returns a read function for Read that returns earlier on its first call, and calls read from then on. That lets
// a read which has already been made count as the first of the two.
func After(earlier []byte, read func() ([]byte, error)) func() ([]byte, error) {
	isUsed := false
	return func() ([]byte, error) {
		if isUsed {
			return read()
		}
		isUsed = true
		return earlier, nil
	}
}
