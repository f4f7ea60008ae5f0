package rig

import "slices"

// The functions in this file change a reader's answer. Use them as the Rewrite of a usbip.Plan.

// PadWithZeros pads an answer with zeros to 20,480 bytes, as an ACR39U has been seen to do.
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
