package omnikey

import (
	"context"
	"fmt"

	"ifdmct/internal/processor"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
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

// raw sends a bus command in the vendor's envelope, and returns exactly n bytes.
func raw(ctx context.Context, port processor.Port, tag byte, payload []byte, n int) ([]byte, error) {
	size := byte(len(payload))
	command := append([]byte{0xFF, 0x70, 0x07, 0x6B, size + 4, 0xA6, size + 2, tag, size}, payload...)
	answer, err := frontend.PseudoOK(ctx, port, append(command, 0)...)
	if err != nil {
		return nil, err
	}
	data, err := unwrap(answer, tag)
	if err == nil && len(data) < n {
		err = fmt.Errorf("the reader returned %d bytes instead of %d", len(data), n)
	}
	if err != nil {
		return nil, err
	}
	return data[:n], nil
}

// unwrap accepts both forms of success: which model sends which is not certain.
func unwrap(answer []byte, tag byte) ([]byte, error) {
	switch {
	case len(answer) < 2 || int(answer[1]) != len(answer)-2:
	case answer[0] == answerFlat:
		return answer[2:], nil
	case answer[0] == answerNested && len(answer) >= 4 && answer[2] == tag && int(answer[3]) == len(answer)-4:
		return answer[4:], nil
	case answer[0] == answerError && len(answer) == 4:
		return nil, fmt.Errorf("%w: firmware error % X", memcard.ErrNoAnswer, answer[2:])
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

// i2cBus does not use the firmware's larger FF 30 transfers, which differ between revisions of the reader.
type i2cBus struct{ port processor.Port }

func (i2cBus) MaxRead() int { return 32 }

func i2cHeader(a sdap.Address, n int) []byte {
	address := a.Bytes()
	header := []byte{byte(len(address)), byte(n), 0, 0, 0}
	copy(header[2:], address)
	return header
}

func (b i2cBus) Read(ctx context.Context, a sdap.Address, n int) ([]byte, error) {
	header := i2cHeader(a, n)
	header[2] |= 1
	return raw(ctx, b.port, tagI2C, header, n)
}

func (b i2cBus) Write(ctx context.Context, a sdap.Address, data []byte) error {
	if len(data) > b.MaxRead() {
		return fmt.Errorf("%w: more than %d bytes in one I2C write", memcard.ErrUnsupported, b.MaxRead())
	}
	_, err := raw(ctx, b.port, tagI2C, append(i2cHeader(a, len(data)), data...), 0)
	return err
}
