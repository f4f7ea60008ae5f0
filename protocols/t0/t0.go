// Package t0 runs the character protocol T=0 (ISO/IEC 7816-3, clauses 10 and 12.2).
//
// It does not send GET RESPONSE after the status 61 xx, and does not repeat a command after 6C xx.
// PC/SC applications expect to see those status words and to handle them.
package t0

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
)

// Errors of this package.
var (
	ErrExtended  = errors.New("T=0 cannot carry an extended APDU: the limit is 255 bytes of data in a command and 256 in an answer")
	ErrProcedure = errors.New("T=0 procedure error")
)

const (
	headerSize = 5
	null       = 0x60

	// maxIdle limits how many procedure bytes that move no data a card may send during one command. It allows for a
	// NULL byte every 10 ms for a quarter of an hour.
	maxIdle = 90_000
)

// Line is a half-duplex character line to a card.
type Line interface {
	// Exchange sends out, which may be empty, then returns exactly n characters
	// from the card. It fails if the card is silent for the waiting time.
	Exchange(ctx context.Context, out []byte, n int) ([]byte, error)
}

// TPDU converts a short command APDU to the form in which T=0 sends it. It adds P3 = 00 to a command of case 1, and
// removes Le from a command of case 4.
func TPDU(command []byte) ([]byte, error) {
	c, err := apdu.Parse(command)
	switch {
	case err != nil:
		return nil, err
	case c.Extended:
		return nil, ErrExtended
	case len(command) < headerSize:
		return append(command[:4:4], 0), nil
	}
	return command[:headerSize+len(c.Data)], nil
}

// Transmit sends a command APDU and returns the card's data and status word.
func Transmit(ctx context.Context, line Line, command []byte) ([]byte, error) {
	tpdu, err := TPDU(command)
	if err != nil {
		return nil, err
	}
	ins := tpdu[1]
	if isStatus(ins) {
		return nil, fmt.Errorf("%w: INS %02X would be read as a status byte", apdu.ErrMalformed, ins)
	}
	out, unsent := tpdu[:headerSize], tpdu[headerSize:]
	unread := 0
	if len(command) == headerSize {
		unread = int(tpdu[4]-1) + 1 // 00 means 256
	}

	var response []byte
	for idle, count := 0, 0; idle < maxIdle; {
		// Read the data that the previous procedure byte announced, together with the next procedure byte.
		in, err := exchange(ctx, line, out, count+1)
		if err != nil {
			return nil, err
		}
		response = append(response, in[:count]...)
		procedure := in[count]

		step := 1
		switch {
		case procedure == null:
			step = 0
		case isStatus(procedure):
			sw2, err := exchange(ctx, line, nil, 1)
			if err != nil {
				return nil, err
			}
			return append(response, procedure, sw2[0]), nil
		// Ignore the lowest bit. Until 2006, the standard let a card use it to ask for the programming voltage.
		case procedure|1 == ins|1:
			step = 256
		case procedure|1 != ^ins|1:
			return nil, fmt.Errorf("%w: byte %02X after INS %02X", ErrProcedure, procedure, ins)
		}
		sent := min(step, len(unsent))
		out, unsent = unsent[:sent], unsent[sent:]
		count = min(step, unread)
		unread -= count
		if sent+count == 0 {
			idle++
		}
	}
	return nil, fmt.Errorf("%w: the card keeps asking for more time", ErrProcedure)
}

func exchange(ctx context.Context, line Line, out []byte, n int) ([]byte, error) {
	in, err := line.Exchange(ctx, out, n)
	if err != nil {
		return nil, fmt.Errorf("T=0: %w", err)
	}
	if len(in) != n {
		return nil, fmt.Errorf("%w: %d characters instead of %d", ErrProcedure, len(in), n)
	}
	return in, nil
}

func isStatus(b byte) bool { return b>>4 == 0x6 || b>>4 == 0x9 }
