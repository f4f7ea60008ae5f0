// Package apdu decodes command APDUs (ISO/IEC 7816-3, 12.1), and builds and splits response APDUs.
package apdu

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// ErrMalformed reports a command whose length fields do not match its size.
var ErrMalformed = errors.New("malformed APDU")

// Command is a decoded command APDU.
type Command struct {
	Class, Instruction, P1, P2 byte

	// Data is the command's data field. It shares its memory with the slice that was parsed.
	Data []byte
	// Expected is Ne, the largest number of bytes that the answer may have. It is 0 if there is no Le field.
	Expected int
	// Extended is set when the length fields have the extended form.
	Extended bool
}

// Parse decodes a command of any of the four cases, short or extended.
func Parse(raw []byte) (Command, error) {
	if len(raw) < 4 {
		return Command{}, fmt.Errorf("%w: %d bytes, but a header has 4", ErrMalformed, len(raw))
	}
	c := Command{Class: raw[0], Instruction: raw[1], P1: raw[2], P2: raw[3]}
	body, width := raw[4:], 1
	if len(body) >= 3 && body[0] == 0 {
		c.Extended, body, width = true, body[1:], 2
	}
	if len(body) > width {
		lc := length(body[:width])
		body = body[width:]
		if lc == 0 || (len(body) != lc && len(body) != lc+width) {
			return Command{}, fmt.Errorf("%w: Lc is %d, but %d bytes follow it", ErrMalformed, lc, len(body))
		}
		c.Data, body = body[:lc], body[lc:]
	}
	if len(body) == width {
		c.Expected = length(body)
		if c.Expected == 0 {
			c.Expected = 1 << (8 * width)
		}
	}
	return c, nil
}

func length(field []byte) int {
	if len(field) == 1 {
		return int(field[0])
	}
	return int(binary.BigEndian.Uint16(field))
}

// WantsAll reports whether the Le field is all zeros, which asks for as many bytes as the card can return.
func (c Command) WantsAll() bool {
	return c.Expected == 65536 || (c.Expected == 256 && !c.Extended)
}

// Offset returns P1 and P2 as one big-endian number.
func (c Command) Offset() int { return int(c.P1)<<8 | int(c.P2) }
