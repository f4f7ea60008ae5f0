package acs

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
	"ifdmct/reader/internal/frontend"
)

// Instructions of the firmware.
const (
	insRead           = 0xB0
	insReadCounter    = 0xB1
	insReadProtection = 0xB2
	insWrite          = 0xD0
	insProtect        = 0xD1
	insChangeCode     = 0xD2
	insPresent        = 0x20

	// insLegacyPlainRead reads a 3-wire card on the ACR38U from before CCID, where insRead also fetches the protection
	// bits.
	insLegacyPlainRead = 0xB2
)

// maxChunk is the most bytes in one read or write. It leaves room for the protection bytes that some models append to a
// read. We never ask for length 00, whose meaning is not documented.
const maxChunk = 0xEC

var errShort = errors.New("the reader's answer is too short")

// ask sends a command that has no data and asks for n bytes. On an I2C card, bit 16 of the address goes into the
// instruction byte.
func ask(ctx context.Context, port processor.Port, instruction byte, address, n int) ([]byte, error) {
	return frontend.PseudoOK(ctx, port, 0xFF, instruction|byte(address>>16), byte(address>>8), byte(address), byte(n))
}

func send(ctx context.Context, port processor.Port, instruction byte, address int, data []byte) error {
	for piece := range slices.Chunk(data, maxChunk) {
		header := []byte{0xFF, instruction | byte(address>>16), byte(address >> 8), byte(address), byte(len(piece))}
		if _, err := frontend.PseudoOK(ctx, port, append(header, piece...)...); err != nil {
			return err
		}
		address += len(piece)
	}
	return nil
}

// sleChip is a 2-wire or 3-wire card.
type sleChip struct {
	*Terminal
	threeWire bool
}

func (c sleChip) Read(ctx context.Context, address, n int) ([]byte, error) {
	instruction := byte(insRead)
	if c.legacy != nil && c.threeWire {
		instruction = insLegacyPlainRead
	}
	return memcard.ReadChunks(address, n, maxChunk, func(address, n int) ([]byte, error) {
		return ask(ctx, c.port, instruction, address, n)
	})
}

func (c sleChip) Write(ctx context.Context, address int, data []byte) error {
	return send(ctx, c.port, insWrite, address, data)
}

func (c sleChip) Protect(ctx context.Context, address int, data []byte) error {
	return send(ctx, c.port, insProtect, address, data)
}

func (c sleChip) Protection(ctx context.Context, address, n int) ([]bool, error) {
	if !c.threeWire {
		bitmap, err := c.bitmap(ctx, 0, 1, 4)
		return memcard.Locked(bitmap, address, n), err
	}
	return memcard.ReadChunks(address, n, maxChunk, func(address, n int) ([]bool, error) {
		bitmap, err := c.bitmap(ctx, address, n, (n+7)/8)
		return memcard.Locked(bitmap, 0, n), err
	})
}

// bitmap reads size bytes of protection bits. The legacy firmware has no command for the bits alone: it appends them to
// a read of n bytes of data.
func (c sleChip) bitmap(ctx context.Context, address, n, size int) ([]byte, error) {
	instruction, count, skip := byte(insReadProtection), size, 0
	if c.legacy != nil {
		instruction, count, skip = insRead, n, n
	}
	answer, err := ask(ctx, c.port, instruction, address, count)
	if err != nil {
		return nil, err
	}
	if len(answer) < skip+size {
		return nil, errShort
	}
	return answer[skip : skip+size], nil
}

func (c sleChip) Security(ctx context.Context) (memcard.Security, error) {
	// A 3-wire card's counter and code are read from main memory. That avoids insReadCounter, in whose answer the
	// code's bytes may be only filler.
	instruction, address, size, count := byte(insRead), memcard.ThreeWireCounter, 3, 3
	if !c.threeWire {
		instruction, address, size, count = insReadCounter, 0, 4, 4
		if c.legacy != nil {
			count = 0
		}
	}
	memory, err := ask(ctx, c.port, instruction, address, count)
	if err != nil {
		return memcard.Security{}, err
	}
	if len(memory) < size {
		return memcard.Security{}, errShort
	}
	c.showsCode = c.showsCode || (!c.threeWire && !twice.Uniform(memory[1:size], 0))
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:size]}, nil
}

// Present reads the error counter again to learn the result, because the legacy and the CCID firmware report it in
// different ways.
func (c sleChip) Present(ctx context.Context, _ memcard.Counter, code []byte) (memcard.Counter, error) {
	echo, status, err := frontend.Pseudo(ctx, c.port, append([]byte{0xFF, insPresent, 0, 0, byte(len(code))}, code...)...)
	if err != nil {
		return 0, err
	}
	if status&0xFF00 != apdu.OK {
		return 0, fmt.Errorf("%w: the reader says %v", memcard.ErrNoAnswer, status)
	}
	after, err := c.Security(ctx)
	if err != nil {
		return 0, err
	}
	if c.threeWire {
		return after.Verdict(memcard.SLE4428.FullCounter(), code)
	}
	switch {
	case c.legacy != nil && len(echo) == 1+len(code): // the legacy manual says that the answer holds the code as the card shows it
		after.Code = echo[1:]
	case !c.showsCode: // the manuals call the bytes after the counter filler, so they cannot be compared
		after.Code = code
	}
	return after.Verdict(memcard.SLE4442.FullCounter(), code)
}

func (c sleChip) SetCode(ctx context.Context, code []byte) error {
	if c.threeWire {
		return c.Write(ctx, memcard.ThreeWireCode, code)
	}
	return send(ctx, c.port, insChangeCode, 1, code)
}

// Raw serves the chip commands that have an equivalent in the firmware. The single steps of presenting a code have
// none.
func (c sleChip) Raw(ctx context.Context, command [3]byte) ([]byte, error) {
	if c.threeWire {
		return c.rawThreeWire(ctx, command)
	}
	switch address := int(command[1]); command[0] {
	case twowire.ReadMain:
		return c.Read(ctx, address, 1)
	case twowire.UpdateMain:
		return nil, c.Write(ctx, address, command[2:])
	case twowire.ReadProtection:
		return c.bitmap(ctx, 0, 1, 4)
	case twowire.WriteProtection:
		return nil, c.Protect(ctx, address, command[2:])
	case twowire.ReadSecurity:
		security, err := c.Security(ctx)
		return append([]byte{byte(security.Counter)}, security.Code...), err
	}
	return nil, errNoEqual
}

var errNoEqual = fmt.Errorf("%w: the firmware has no command for it", memcard.ErrUnsupported)

func (c sleChip) rawThreeWire(ctx context.Context, command threewire.Command) ([]byte, error) {
	switch address, data := command.Address(), command[2:]; command.Operation() {
	case threewire.Read:
		return c.Read(ctx, address, 1)
	case threewire.ReadProtection:
		value, err := c.Read(ctx, address, 1)
		if err != nil {
			return nil, err
		}
		bitmap, err := c.bitmap(ctx, address, 1, 1)
		if err != nil {
			return nil, err
		}
		return append(value, bitmap[0]&1), nil
	case threewire.Write:
		return nil, c.Write(ctx, address, data)
	case threewire.WriteAndLock:
		if err := c.Write(ctx, address, data); err != nil {
			return nil, err
		}
		return nil, c.Protect(ctx, address, data)
	case threewire.Lock:
		return nil, c.Protect(ctx, address, data)
	}
	return nil, errNoEqual
}
