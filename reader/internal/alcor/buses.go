package alcor

import (
	"context"
	"fmt"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
)

// The most that the vendor's libraries read at a time.
const (
	maxTwoWireRead   = 128
	maxThreeWireRead = 123
	maxI2CTransfer   = 256
)

// exact sends a card command, and fails unless the answer has exactly n bytes.
func (s *Slot) exact(ctx context.Context, n int, op opcode, parameters []byte, data ...byte) ([]byte, error) {
	answer, err := s.vendor(ctx, op, parameters, data...)
	if err == nil && len(answer) != n {
		return nil, fmt.Errorf("the reader returned %d bytes instead of %d", len(answer), n)
	}
	return answer, chipError(err)
}

// sle sends a command to an SLE chip. If clock is 1, the reader clocks the chip until it has processed the command.
// Otherwise it reads n bytes.
func (s *Slot) sle(ctx context.Context, op opcode, command []byte, n int, protectBits, clock byte) ([]byte, error) {
	return s.exact(ctx, n, op, []byte{byte(n), byte(n >> 8), protectBits, clock, byte(len(command))}, command...)
}

// endOutput sends an AU952x a break, which ends the chip's output after a partial read. The overlay does that by
// itself.
//
// No break is sent before the first command: the card may be a phone card, on which a break would prepare a write.
func (b twoWireBus) endOutput(ctx context.Context) error {
	started := b.started
	b.started = true
	if !b.early || !started {
		return nil
	}
	_, err := b.vendor(ctx, opBreak, nil)
	return chipError(err)
}

func (b twoWireBus) read(ctx context.Context, command []byte, n int) ([]byte, error) {
	if err := b.endOutput(ctx); err != nil {
		return nil, err
	}
	return b.sle(ctx, opTwoWire, command, n, 0, 0)
}

type twoWireBus struct{ *Slot }

func (b twoWireBus) Output(ctx context.Context, command []byte, n int) ([]byte, error) {
	if command[0] != twowire.ReadMain {
		return b.read(ctx, command, n)
	}
	return memcard.ReadChunks(int(command[1]), n, maxTwoWireRead, func(address, n int) ([]byte, error) {
		return b.read(ctx, []byte{command[0], byte(address), command[2]}, n)
	})
}

func (b twoWireBus) Process(ctx context.Context, command []byte) error {
	if err := b.endOutput(ctx); err != nil {
		return err
	}
	parameters := []byte{1, 0, 0, 1, byte(len(command))}
	if b.early {
		parameters = []byte{0, 0, 0, 0, byte(len(command))} // as in the vendor's source for the AU9525
	}
	pulses, err := b.vendor(ctx, opTwoWire, parameters, command...)
	if err == nil && len(pulses) == 1 && pulses[0] == 1 { // I/O was high at the first clock pulse; the vendor's libraries mistake this for success
		return fmt.Errorf("%w: the card never pulled I/O low to process the command", memcard.ErrNoAnswer)
	}
	return chipError(err)
}

type threeWireBus struct{ *Slot }

func (b threeWireBus) Output(ctx context.Context, command threewire.Command, n int) ([]byte, error) {
	size := 1
	if command.Operation() == threewire.ReadProtection {
		size = 2
	}
	return memcard.ReadChunks(0, n*size, maxThreeWireRead*size, func(done, n int) ([]byte, error) {
		piece := threewire.NewCommand(command.Operation(), command.Address()+done/size, command[2])
		return b.sle(ctx, opThreeWire, piece[:], n, byte(size-1), 0)
	})
}

func (b threeWireBus) Process(ctx context.Context, command threewire.Command) error {
	_, err := b.sle(ctx, opThreeWire, command[:], 1, 0, 1)
	return err
}

type i2cBus struct{ *Slot }

func (i2cBus) MaxRead() int  { return maxI2CTransfer }
func (i2cBus) MaxWrite() int { return maxI2CTransfer }

// seek sets the address for the next read or write only. It causes no traffic on the bus.
func (b i2cBus) seek(ctx context.Context, a sdap.Address) error {
	const eeprom = 0x50
	return b.seekDevice(ctx, eeprom, a)
}

func (b i2cBus) seekDevice(ctx context.Context, device byte, a sdap.Address) error {
	parameters := []byte{device, 0, 0, 0, a.Block, byte(a.Word)}
	switch {
	case b.early:
		parameters = []byte{device | a.Block, byte(a.Word)}
	case a.Wide:
		parameters = []byte{device, 1, 0, a.Block, byte(a.Word >> 8), byte(a.Word)}
	}
	_, err := b.vendor(ctx, opI2CAddress, parameters)
	return err
}

func (b i2cBus) Read(ctx context.Context, a sdap.Address, n int) ([]byte, error) {
	if err := b.seek(ctx, a); err != nil {
		return nil, err
	}
	return b.exact(ctx, n, opI2CRead, []byte{byte(n), byte(n >> 8)})
}

func (b i2cBus) Write(ctx context.Context, a sdap.Address, data []byte) error {
	if b.early {
		// The vendor's sources disagree on the address layout, and a wrong guess would write elsewhere.
		return fmt.Errorf("%w: I2C writes on the AU952x", memcard.ErrUnsupported)
	}
	if err := b.seek(ctx, a); err != nil {
		return err
	}
	const page256 = 0 // the largest page, so that the overlay never splits a write: its versions split in different ways
	_, err := b.exact(ctx, 0, opI2CWrite, []byte{byte(len(data)), byte(len(data) >> 8), page256}, data...)
	return err
}
