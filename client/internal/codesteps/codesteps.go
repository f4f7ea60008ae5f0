// Package codesteps cuts a change of code into steps that a pulled card survives.
package codesteps

import "slices"

// Between lists the codes from old to next, two for each byte. Each step erases one byte or writes it, or changes
// nothing. So a pull leaves one of two known codes, where a whole change could leave more than a card has tries.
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
