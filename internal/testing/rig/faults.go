package rig

import "slices"

// Ways to rewrite a reader's answer, for usbip.Plan.

// PadWithZeros is what an ACR39U has been seen to do.
func PadWithZeros(answer []byte) []byte {
	const seen = 20480
	return append(answer, make([]byte, seen-len(answer))...)
}

// FailWith returns a rewrite that turns a CCID answer into a failure with an error code.
func FailWith(code byte) func(answer []byte) []byte {
	return func(answer []byte) []byte {
		const header, failed = 10, 0x40
		failure := slices.Clone(answer[:header])
		clear(failure[1:5])
		failure[7] |= failed
		failure[8] = code
		return failure
	}
}
