// Package codesteps splits a change of code into small steps, so that the code can still be found if the card is pulled
// out during the change.
package codesteps

import "slices"

// Between returns the codes that a card passes through from old to next: old itself, and then two codes for each byte.
// The first of the two erases the byte, and the second writes it. If the byte is the same in both codes, neither step
// changes anything.
//
// So a pull leaves one of two known codes. Changing all bytes in one command could leave more possible codes than the
// card has tries.
func Between(old, next []byte) [][]byte {
	const erased = 0xFF
	codes := [][]byte{old}
	for i := range next {
		for _, value := range []byte{erased, next[i]} {
			code := slices.Clone(codes[len(codes)-1])
			if old[i] != next[i] {
				code[i] = value
			}
			codes = append(codes, code)
		}
	}
	return codes
}
