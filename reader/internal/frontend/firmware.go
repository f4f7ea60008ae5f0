package frontend

import (
	"context"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
)

// This file has helpers for readers whose firmware detects memory cards by itself, and takes pseudo-APDUs.

// ColdStart powers a memory card down and up, and returns the ATR that the firmware makes up.
func ColdStart(ctx context.Context, port processor.Port) ([]byte, error) {
	if err := port.PowerOff(ctx); err != nil {
		return nil, err
	}
	return port.PowerOn(ctx, atr.ClassA)
}

// HeaderIn returns the card's header from an ATR that the firmware has made up.
func HeaderIn(answer []byte) (memcard.Header, error) {
	header, ok := memcard.HeaderOf(answer)
	if !ok {
		return header, fmt.Errorf("ATR % X is not that of a memory card", answer)
	}
	return header, nil
}

// AnnounceT0 sends the SetParameters that other drivers send before the first APDU. A reader may refuse it for a memory card.
func AnnounceT0(ctx context.Context, port processor.Port) (refused bool, err error) {
	plain, err := atr.Parse([]byte{0x3B, 0x00})
	if err != nil {
		return false, err
	}
	_, err = port.SetParameters(ctx, processor.Parameters{ATR: plain, Agreed: atr.DefaultSpeed})
	return IsFailure(err)
}

// Pseudo sends a pseudo-APDU to the firmware.
func Pseudo(ctx context.Context, port processor.Port, command ...byte) ([]byte, apdu.Status, error) {
	response, err := port.Exchange(ctx, processor.Request{Data: command})
	if err != nil {
		return nil, 0, err
	}
	return apdu.Split(response)
}

// StatusError is the firmware's refusal of a pseudo-APDU. It counts as memcard.ErrNoAnswer.
type StatusError struct {
	Instruction byte
	Status      apdu.Status
}

func (e StatusError) Error() string {
	return fmt.Sprintf("%v: the reader says %v to instruction %02X", memcard.ErrNoAnswer, e.Status, e.Instruction)
}

func (StatusError) Unwrap() error { return memcard.ErrNoAnswer }

// PseudoOK is Pseudo for a command that must end in 90 00.
func PseudoOK(ctx context.Context, port processor.Port, command ...byte) ([]byte, error) {
	data, status, err := Pseudo(ctx, port, command...)
	if err == nil && status != apdu.OK {
		return nil, StatusError{Instruction: command[1], Status: status}
	}
	return data, err
}
