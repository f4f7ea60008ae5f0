package frontend

import (
	"context"
	"fmt"

	"ifdmct/internal/processor"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
)

// For readers whose firmware finds memory cards by itself, and takes pseudo-APDUs.

// ColdHeader powers a memory card down and up, and returns the header in the ATR that the firmware makes up.
func ColdHeader(ctx context.Context, port processor.Port) (memcard.Header, error) {
	if err := port.PowerOff(ctx); err != nil {
		return memcard.Header{}, err
	}
	answer, err := port.PowerOn(ctx, atr.ClassA)
	if err != nil {
		return memcard.Header{}, err
	}
	header, ok := memcard.HeaderOf(answer)
	if !ok {
		return header, fmt.Errorf("ATR % X is not that of a memory card", answer)
	}
	return header, nil
}

// Pseudo sends a pseudo-APDU to the firmware.
func Pseudo(ctx context.Context, port processor.Port, command ...byte) ([]byte, apdu.Status, error) {
	// 255 bytes at 10 ms each fit into this.
	response, err := port.Exchange(ctx, processor.Request{Data: command, Wait: PowerWait})
	if err != nil {
		return nil, 0, err
	}
	return apdu.Split(response)
}

// PseudoOK is Pseudo for a command that must end in 90 00.
func PseudoOK(ctx context.Context, port processor.Port, command ...byte) ([]byte, error) {
	data, status, err := Pseudo(ctx, port, command...)
	if err == nil && status != apdu.OK {
		return nil, fmt.Errorf("%w: the reader says %v to instruction %02X", memcard.ErrNoAnswer, status, command[1])
	}
	return data, err
}
