// Package twowire drives cards with the 2-wire bus protocol (2WBP), such as the SLE4432 and SLE4442. Clause numbers in
// the comments are those of MKT part 6, which defines its seven commands.
//
// A [Chip] sends its commands through a [Bus], which is either a reader's firmware or a [PinBus]. Nothing here keeps a
// card from harm: package guard adds the safety rules.
package twowire

import (
	"context"
	"fmt"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/verification"
	"ifdmct/protocols/memcard"
)

// Instruction codes (4.3.2). The same values mean other things on the 3-wire bus.
const (
	ReadMain        = 0x30
	UpdateMain      = 0x38
	ReadProtection  = 0x34
	WriteProtection = 0x3C
	ReadSecurity    = 0x31
	UpdateSecurity  = 0x39
	Compare         = 0x33
)

const (
	sideMemorySize = 4   // of both the protection and the security memory
	maxRead        = 256 // bytes in one command, where the card sets no limit
	maxCount       = 255 // the largest count in a read command; the meaning of a count of 0 is not specified
)

// Bus carries commands to a card.
//
// A Bus may also have a method ProcessAll(ctx, commands), which does Process for each command in a single exchange with
// the reader. Chip.Present then uses that method.
type Bus interface {
	// Output sends a read command, and returns the first n bytes that the card sends (the "outgoing data mode").
	Output(ctx context.Context, command []byte, n int) ([]byte, error)
	// Process sends any other command, and clocks the card until it is done (the "processing mode").
	Process(ctx context.Context, command []byte) error
}

// TypeOf returns the type that a 2-wire header describes. A header does not say whether the chip has a code, so
// CodeBytes is 0.
func TypeOf(h memcard.Header) (memcard.Type, error) {
	if h.UnitBits() < 8 {
		return memcard.Type{}, fmt.Errorf("%w: data units of %d bits", memcard.ErrUnsupported, h.UnitBits())
	}
	t := memcard.SLE4432
	units := h.Units()
	if units == 0 {
		units = t.Size
	}
	t.UnitBytes, t.CountedReads = h.UnitBits()/8, h.CountedReads()
	t.Size = units * t.UnitBytes
	for units > 1<<(8*t.AddressBytes) { // 4.3.1
		t.AddressBytes++
	}
	if t != memcard.SLE4432 {
		t.Name = "2wbp"
	}
	return t, nil
}

// Chip is a 2-wire card on a Bus. It implements memcard.SecureChip.
type Chip struct {
	bus Bus
	typ memcard.Type
}

// New returns a Chip for a card of type t on bus.
func New(bus Bus, t memcard.Type) *Chip { return &Chip{bus: bus, typ: t} }

// command lays out instruction, address and data unit (4.3.1). Missing data is sent as zeros.
func (c *Chip) command(instruction byte, address int, data ...byte) []byte {
	command := make([]byte, 1+c.typ.AddressBytes+c.typ.UnitBytes)
	command[0] = instruction
	for i := range c.typ.AddressBytes {
		command[c.typ.AddressBytes-i] = byte(address >> (8 * i))
	}
	copy(command[1+c.typ.AddressBytes:], data)
	return command
}

// units widens a range of bytes to whole data units.
func (c *Chip) units(address, n int) (start, size int) {
	unit := c.typ.UnitBytes
	start = address / unit * unit
	return start, (address+n+unit-1)/unit*unit - start
}

// Read implements memcard.Chip.
func (c *Chip) Read(ctx context.Context, address, n int) ([]byte, error) {
	unit, limit := c.typ.UnitBytes, maxRead
	if c.typ.CountedReads {
		limit = min(limit, maxCount*unit)
	}
	start, size := c.units(address, n)
	data, err := memcard.ReadChunks(start, size, limit, func(address, n int) ([]byte, error) {
		var count byte
		if c.typ.CountedReads {
			count = byte(n / unit)
		}
		return c.bus.Output(ctx, c.command(ReadMain, address/unit, count), n)
	})
	if err != nil {
		return nil, err
	}
	return data[address-start:][:n], nil
}

// Write implements memcard.Chip. The rest of a partly written data unit is kept.
func (c *Chip) Write(ctx context.Context, address int, data []byte) error {
	if start, size := c.units(address, len(data)); size != len(data) {
		whole, err := twice.Read(func() ([]byte, error) { return c.Read(ctx, start, size) }, nil)
		if err != nil {
			return err
		}
		copy(whole[address-start:], data)
		address, data = start, whole
	}
	return c.eachUnit(ctx, UpdateMain, address, data)
}

func (c *Chip) eachUnit(ctx context.Context, instruction byte, address int, data []byte) error {
	address /= c.typ.UnitBytes
	for unit := range slices.Chunk(data, c.typ.UnitBytes) {
		if err := c.bus.Process(ctx, c.command(instruction, address, unit...)); err != nil {
			return err
		}
		address++
	}
	return nil
}

func (c *Chip) sideMemory(ctx context.Context, instruction byte) ([]byte, error) {
	return memcard.ReadChunks(0, sideMemorySize, sideMemorySize, func(_, n int) ([]byte, error) {
		return c.bus.Output(ctx, c.command(instruction, 0), n)
	})
}

// Protection implements memcard.SecureChip.
func (c *Chip) Protection(ctx context.Context, address, n int) ([]bool, error) {
	bitmap, err := c.sideMemory(ctx, ReadProtection)
	if err != nil {
		return nil, err
	}
	protected := make([]bool, n)
	for i := range protected {
		protected[i] = memcard.Locked(bitmap, (address+i)/c.typ.UnitBytes, 1)[0]
	}
	return protected, nil
}

// Protect implements memcard.SecureChip. A protection bit covers a whole data unit, so the range must consist of whole
// units.
func (c *Chip) Protect(ctx context.Context, address int, data []byte) error {
	if _, size := c.units(address, len(data)); size != len(data) {
		return fmt.Errorf("%w: protecting only a part of a %d-byte data unit", memcard.ErrUnsupported, c.typ.UnitBytes)
	}
	return c.eachUnit(ctx, WriteProtection, address, data)
}

// Security implements memcard.SecureChip. A card without a security memory gives FF bytes.
func (c *Chip) Security(ctx context.Context) (memcard.Security, error) {
	memory, err := c.sideMemory(ctx, ReadSecurity)
	if err != nil {
		return memcard.Security{}, err
	}
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:]}, nil
}

// Present implements memcard.SecureChip (4.4.3).
func (c *Chip) Present(ctx context.Context, counter memcard.Counter, code []byte) (memcard.Counter, error) {
	commands := [][]byte{c.command(UpdateSecurity, 0, byte(counter.Spend()))}
	for unit := range slices.Chunk(code, c.typ.UnitBytes) {
		commands = append(commands, c.command(Compare, len(commands), unit...))
	}
	commands = append(commands, c.command(UpdateSecurity, 0, 0xFF))
	if err := verification.Send(ctx, c.bus, commands); err != nil {
		return 0, err
	}
	after, err := c.Security(ctx)
	if err != nil {
		return 0, err
	}
	return after.Verdict(memcard.SLE4442.FullCounter(), code)
}

// SetCode implements memcard.SecureChip.
func (c *Chip) SetCode(ctx context.Context, code []byte) error {
	return c.eachUnit(ctx, UpdateSecurity, 1, code)
}

// Raw implements memcard.SecureChip.
func (c *Chip) Raw(ctx context.Context, command [3]byte) ([]byte, error) {
	switch command[0] {
	case ReadMain:
		return c.bus.Output(ctx, command[:], 1)
	case ReadProtection, ReadSecurity:
		return c.bus.Output(ctx, command[:], sideMemorySize)
	}
	return nil, c.bus.Process(ctx, command[:])
}
