// Package threewire gives the commands of the 3-wire bus protocol (3WBP, the
// SLE4418 and SLE4428) and their signals on the pins.
package threewire

import (
	"context"

	"ifdmct/protocols/internal/verification"
	"ifdmct/protocols/memcard"
)

// Operation codes. 30 and 31, which only read on the 2-wire bus, lock a byte for good here.
const (
	Read           = 0x0E
	ReadProtection = 0x0C // data and protect bit
	Write          = 0x33
	WriteAndLock   = 0x31
	Lock           = 0x30
	WriteCounter   = 0x32
	Compare        = 0x0D
)

const maxRead = 256 // addresses in one command

// Command is the three bytes of a command, in wire order.
type Command [3]byte

// NewCommand places address bits 9 and 8 above the operation code.
func NewCommand(operation byte, address int, data byte) Command {
	return Command{operation | byte(address>>8)<<6, byte(address), data}
}

// Operation returns the operation code.
func (c Command) Operation() byte { return c[0] & 0x3F }

// Address returns the ten address bits.
func (c Command) Address() int { return int(c[0]>>6)<<8 | int(c[1]) }

// Bus carries commands to a card.
//
// If it also has ProcessAll(ctx, commands), which is Process for each of them in one exchange with the reader, a code is presented with that.
type Bus interface {
	// Output sends a read command and returns n addresses. For ReadProtection each
	// gives two bytes: the data, then 00 if it is locked or 01 if not.
	Output(ctx context.Context, command Command, n int) ([]byte, error)
	// Process sends any other command and clocks the card until it is done.
	Process(ctx context.Context, command Command) error
}

// Chip is a 3-wire card on a Bus. It implements memcard.SecureChip.
type Chip struct{ bus Bus }

// New returns the commands of a card.
func New(bus Bus) *Chip { return &Chip{bus} }

// Read implements memcard.Chip.
func (c *Chip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return memcard.ReadChunks(address, n, maxRead, func(address, n int) ([]byte, error) {
		return c.bus.Output(ctx, NewCommand(Read, address, 0), n)
	})
}

// Write implements memcard.Chip.
func (c *Chip) Write(ctx context.Context, address int, data []byte) error {
	return c.eachByte(ctx, Write, address, data)
}

func (c *Chip) eachByte(ctx context.Context, operation byte, address int, data []byte) error {
	for i, b := range data {
		if err := c.bus.Process(ctx, NewCommand(operation, address+i, b)); err != nil {
			return err
		}
	}
	return nil
}

// Protection implements memcard.SecureChip.
func (c *Chip) Protection(ctx context.Context, address, n int) ([]bool, error) {
	return memcard.ReadChunks(address, n, maxRead, func(address, n int) ([]bool, error) {
		pairs, err := c.bus.Output(ctx, NewCommand(ReadProtection, address, 0), n)
		locked := make([]bool, len(pairs)/2)
		for i := range locked {
			locked[i] = pairs[2*i+1] == 0
		}
		return locked, err
	})
}

// Protect implements memcard.SecureChip.
func (c *Chip) Protect(ctx context.Context, address int, data []byte) error {
	return c.eachByte(ctx, Lock, address, data)
}

// Security implements memcard.SecureChip.
func (c *Chip) Security(ctx context.Context) (memcard.Security, error) {
	memory, err := c.Read(ctx, memcard.ThreeWireCounter, 1+memcard.SLE4428.CodeBytes)
	if err != nil {
		return memcard.Security{}, err
	}
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:]}, nil
}

// Present implements memcard.SecureChip.
func (c *Chip) Present(ctx context.Context, counter memcard.Counter, code []byte) (memcard.Counter, error) {
	commands := []Command{NewCommand(WriteCounter, memcard.ThreeWireCounter, byte(counter.Spend()))}
	for i, b := range code {
		commands = append(commands, NewCommand(Compare, memcard.ThreeWireCode+i, b))
	}
	commands = append(commands, NewCommand(Write, memcard.ThreeWireCounter, 0xFF)) // the chip does not restore it by itself
	if err := verification.Send(ctx, c.bus, commands); err != nil {
		return 0, err
	}
	after, err := c.Security(ctx)
	if err != nil {
		return 0, err
	}
	return after.Verdict(memcard.SLE4428.FullCounter(), code)
}

// SetCode implements memcard.SecureChip.
func (c *Chip) SetCode(ctx context.Context, code []byte) error {
	return c.Write(ctx, memcard.ThreeWireCode, code)
}

// Raw implements memcard.SecureChip.
func (c *Chip) Raw(ctx context.Context, command [3]byte) ([]byte, error) {
	if operation := Command(command).Operation(); operation == Read || operation == ReadProtection {
		return c.bus.Output(ctx, command, 1)
	}
	return nil, c.bus.Process(ctx, command)
}
