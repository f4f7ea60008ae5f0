// Package threewire drives cards with the 3-wire bus protocol (3WBP): the SLE4418 and SLE4428.
//
// A [Chip] sends its commands through a [Bus], which is either a reader's firmware or a [PinBus]. Nothing here keeps a
// card from harm: package guard adds the safety rules.
package threewire

import (
	"context"

	"ifdmct/protocols/internal/verification"
	"ifdmct/protocols/memcard"
)

// Operation codes. Beware that 30 and 31, which only read on the 2-wire bus, protect a byte for good on this one.
const (
	Read           = 0x0E
	ReadProtection = 0x0C // reads the data and its protection bit
	Write          = 0x33
	WriteAndLock   = 0x31
	Lock           = 0x30
	WriteCounter   = 0x32
	Compare        = 0x0D
)

const maxRead = 256 // addresses in one command

// Command is the three bytes of a command, in wire order.
type Command [3]byte

// NewCommand returns a command. Address bits 9 and 8 go into the first byte, above the operation code.
func NewCommand(operation byte, address int, data byte) Command {
	return Command{operation | byte(address>>8)<<6, byte(address), data}
}

// Operation returns the operation code.
func (c Command) Operation() byte { return c[0] & 0x3F }

// Address returns the ten address bits.
func (c Command) Address() int { return int(c[0]>>6)<<8 | int(c[1]) }

// Bus carries commands to a card.
//
// A Bus may also have a method ProcessAll(ctx, commands), which does Process for each command in a single exchange with
// the reader. Chip.Present then uses that method.
type Bus interface {
	// Output sends a read command, and returns the data of n addresses. For ReadProtection each address gives two
	// bytes: the data, and then 00 if it is protected or 01 if it is not.
	Output(ctx context.Context, command Command, n int) ([]byte, error)
	// Process sends any other command and clocks the card until it is done.
	Process(ctx context.Context, command Command) error
}

// Chip is a 3-wire card on a Bus. It implements memcard.SecureChip.
type Chip struct{ bus Bus }

// New returns a Chip for the card on bus.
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
		protected := make([]bool, len(pairs)/2)
		for i := range protected {
			protected[i] = pairs[2*i+1] == 0
		}
		return protected, err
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
