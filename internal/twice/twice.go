// Package twice reads a card until two reads agree. No bus of a memory card has a checksum, so one read is only a hint.
package twice

import (
	"bytes"
	"errors"
	"slices"
)

// ErrUnsteady means that a card has given different data each time.
var ErrUnsteady = errors.New("no two reads of the card agree")

// Released is what a byte reads as when nothing pulls the line low: an erased cell, or an open contact.
const Released = 0xFF

// Uniform reports that data holds no other byte than value.
func Uniform(data []byte, value byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b != value })
}

// Silent reports data in which the card has not pulled the line low once.
func Silent(data []byte) bool { return Uniform(data, Released) }

// Read returns the first result that read gives twice, within four calls.
//
// Two silent reads would also agree behind an open contact. So checkContact, unless it is nil, is called between them,
// and must fail if the card shows no sign of life. Whether a contact then opens or closes, one of the two was made through it.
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

// After returns a read for Read that gives an earlier result first.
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
