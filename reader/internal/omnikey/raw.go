package omnikey

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
	"ifdmct/reader/internal/frontend"
)

const (
	tagTwoWire   = 0xA0
	tagThreeWire = 0xA1
	tagI2C       = 0xA2

	answerFlat   = 0x9D
	answerNested = 0xBD
	answerError  = 0x9E // arrives with 90 00
)

// statusInGuide ends the 2-wire examples in HID's guide. It may be a misprint for 90 00.
const statusInGuide apdu.Status = 0x9900

// errEmpty means that the reader reported success, but returned no data.
var errEmpty = fmt.Errorf("%w: the reader returned no data", memcard.ErrNoAnswer)

// envelope wraps a bus command in the vendor command, sends it, and returns the answer without unwrapping it.
func envelope(ctx context.Context, port processor.Port, tag byte, payload []byte) ([]byte, apdu.Status, error) {
	size := byte(len(payload))
	command := append([]byte{0xFF, 0x70, 0x07, 0x6B, size + 4, 0xA6, size + 2, tag, size}, payload...)
	return frontend.Pseudo(ctx, port, append(command, 0)...)
}

// raw sends a bus command, and returns exactly n bytes.
func raw(ctx context.Context, port processor.Port, tag byte, payload []byte, n int) ([]byte, error) {
	answer, status, err := envelope(ctx, port, tag, payload)
	switch {
	case errors.Is(err, processor.ErrMute):
		return nil, fmt.Errorf("%w: %w", memcard.ErrNoAnswer, err)
	case err != nil:
		return nil, err
	case status != apdu.OK && status != statusInGuide:
		return nil, fmt.Errorf("%w: the reader says %v to a bus command", memcard.ErrNoAnswer, status)
	}
	data, err := unwrap(answer, tag)
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0 && n > 0:
		return nil, errEmpty
	case len(data) < n:
		return nil, fmt.Errorf("the reader returned %d bytes instead of %d", len(data), n)
	}
	return data[:n], nil
}

// firmwareError is the code of an error reply.
type firmwareError byte

func (e firmwareError) Error() string {
	return fmt.Sprintf("%v: firmware error %02X", memcard.ErrNoAnswer, byte(e))
}

func (firmwareError) Unwrap() error { return memcard.ErrNoAnswer }

// unwrap returns the data in an answer. It accepts both the flat and the nested form, because it is not certain which
// model sends which.
func unwrap(answer []byte, tag byte) ([]byte, error) {
	switch {
	case len(answer) == 0:
		return nil, nil
	case len(answer) < 2 || int(answer[1]) != len(answer)-2:
	case answer[0] == answerFlat:
		return answer[2:], nil
	case answer[0] == answerNested && len(answer) >= 4 && answer[2] == tag && int(answer[3]) == len(answer)-4:
		return answer[4:], nil
	case answer[0] == answerError && len(answer) == 4:
		return nil, firmwareError(answer[3])
	}
	return nil, fmt.Errorf("the reader's answer of %d bytes has no known form", len(answer))
}

type twoWireBus struct{ port processor.Port }

func (b twoWireBus) Output(ctx context.Context, command []byte, n int) ([]byte, error) {
	if command[0] != twowire.ReadMain {
		return raw(ctx, b.port, tagTwoWire, command, n)
	}
	return memcard.ReadChunks(int(command[1]), n, 1, func(address, n int) ([]byte, error) {
		return raw(ctx, b.port, tagTwoWire, []byte{command[0], byte(address), command[2]}, n)
	})
}

func (b twoWireBus) Process(ctx context.Context, command []byte) error {
	_, err := raw(ctx, b.port, tagTwoWire, command, 0)
	return err
}

type threeWireBus struct{ port processor.Port }

func (b threeWireBus) Output(ctx context.Context, command threewire.Command, n int) ([]byte, error) {
	size := 1
	if command.Operation() == threewire.ReadProtection {
		size = 2
	}
	var all []byte
	for i := range n {
		single := threewire.NewCommand(command.Operation(), command.Address()+i, command[2])
		data, err := raw(ctx, b.port, tagThreeWire, single[:], size)
		if err != nil {
			return nil, err
		}
		if size == 2 {
			data[1] = min(data[1], 1) // anything but 00 means writable
		}
		all = append(all, data...)
	}
	return all, nil
}

func (b threeWireBus) Process(ctx context.Context, command threewire.Command) error {
	_, err := raw(ctx, b.port, tagThreeWire, command[:], 0)
	return err
}
