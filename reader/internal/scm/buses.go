package scm

import (
	"context"
	"fmt"
	"slices"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
)

// Instructions of class F0.
const (
	insRead   = 0xE4
	insWrite  = 0xE5
	insClock  = 0xE6
	insScript = 0xEB
)

// Buses.
const (
	busTwoWire   = 0x01
	busThreeWire = 0x02
	busI2C       = 0x03
	busBits      = 0xFF
)

const (
	maxRead    = 250
	maxWrite   = 240
	statusSize = 2 // what the status bytes mean is not known, and the vendor's library never looks
)

func (s *Slot) send(ctx context.Context, instruction, p1, p2, p3 byte, data ...byte) ([]byte, error) {
	answer, err := s.Escape(ctx, append([]byte{escapeCard, 0xF0, instruction, p1, p2, p3}, data...))
	if processor.Failed(err) { // no error code is documented
		return nil, fmt.Errorf("%w: %w", memcard.ErrNoAnswer, err)
	}
	return answer, err
}

func (s *Slot) write(ctx context.Context, bus byte, n int, data ...byte) error {
	_, err := s.send(ctx, insWrite, bus, byte(n), byte(len(data)), data...)
	return err
}

// read reads n bytes. If the answer would exactly fill its last USB packet, it asks for one byte more. The vendor's
// library avoids such answers too.
func (s *Slot) read(ctx context.Context, bus byte, n int, data ...byte) ([]byte, error) {
	const headerSize, packetSize = 10, 64
	asked := n
	if (headerSize+n+statusSize)%packetSize == 0 {
		asked++
	}
	answer, err := s.send(ctx, insRead, bus, byte(asked), byte(len(data)), data...)
	if err != nil {
		return nil, err
	}
	if len(answer) == statusSize { // this is how Identiv's other escapes report an error
		return nil, fmt.Errorf("%w: the reader says % X, with no data", memcard.ErrNoAnswer, answer)
	}
	if len(answer) != asked+statusSize {
		return nil, fmt.Errorf("the reader returned %d bytes instead of %d", len(answer), asked+statusSize)
	}
	return answer[:n], nil
}

type twoWireBus struct{ *Slot }

func (b twoWireBus) Output(ctx context.Context, command []byte, n int) ([]byte, error) {
	if command[0] != twowire.ReadMain {
		return b.read(ctx, busTwoWire, n, command...)
	}
	return memcard.ReadChunks(int(command[1]), n, maxRead, func(address, n int) ([]byte, error) {
		return b.read(ctx, busTwoWire, n, command[0], byte(address), command[2])
	})
}

func (b twoWireBus) Process(ctx context.Context, command []byte) error {
	return b.write(ctx, busTwoWire, 1, command...)
}

// ProcessAll sends all the steps of presenting a code in one command, as the vendor's library does.
func (b twoWireBus) ProcessAll(ctx context.Context, commands [][]byte) error {
	return b.write(ctx, busTwoWire, len(commands), slices.Concat(commands...)...)
}

type threeWireBus struct{ *Slot }

func (b threeWireBus) Output(ctx context.Context, command threewire.Command, n int) ([]byte, error) {
	if command.Operation() == threewire.ReadProtection {
		return b.readNineBits(ctx, command, n)
	}
	return memcard.ReadChunks(command.Address(), n, maxRead, func(address, n int) ([]byte, error) {
		piece := threewire.NewCommand(command.Operation(), address, command[2])
		return b.read(ctx, busThreeWire, n, piece[:]...)
	})
}

func (b threeWireBus) Process(ctx context.Context, command threewire.Command) error {
	return b.write(ctx, busThreeWire, 1, command[:]...)
}

// ProcessAll sends all the steps of presenting a code in one command, as the vendor's library does.
func (b threeWireBus) ProcessAll(ctx context.Context, commands []threewire.Command) error {
	var triples []byte
	for _, command := range commands {
		triples = append(triples, command[:]...)
	}
	return b.write(ctx, busThreeWire, len(commands), triples...)
}

// These scripts are the vendor's own. We have only inferred what they mean, so we send them, and the steps between
// them, exactly as the vendor does.
var (
	raiseRST         = []byte{0xF0, 0x03, 0xF1, 0x00, 0x0A}
	lowerRSTAndPulse = []byte{0xF0, 0x41, 0xF1, 0x00, 0x05, 0xF0, 0x45, 0xF1, 0x00, 0x05, 0xF0, 0x41}
)

func (s *Slot) run(ctx context.Context, script []byte) error {
	_, err := s.send(ctx, insScript, 0, 0, byte(len(script)), script...)
	return err
}

func (s *Slot) lowerRST(ctx context.Context) error {
	err := s.run(ctx, lowerRSTAndPulse)
	s.rstMayBeHigh = err != nil
	return err
}

func (b threeWireBus) readNineBits(ctx context.Context, command threewire.Command, n int) ([]byte, error) {
	b.rstMayBeHigh = true
	if err := b.run(ctx, raiseRST); err != nil {
		return nil, err
	}
	if err := b.write(ctx, busBits, len(command), command[:]...); err != nil {
		return nil, err
	}
	if err := b.lowerRST(ctx); err != nil {
		return nil, err
	}
	pairs := make([]byte, 0, 2*n)
	for range n {
		data, err := b.read(ctx, busBits, 1)
		if err != nil {
			return nil, err
		}
		level, err := b.send(ctx, insClock, 0, 0, 1)
		if err != nil {
			return nil, err
		}
		if len(level) == 0 {
			return nil, fmt.Errorf("%w: the reader gave no protection bit", memcard.ErrNoAnswer)
		}
		pairs = append(pairs, data[0], min(level[0], 1))
	}
	return pairs, nil
}

// i2cBus implements sdap.BlindBus and sdap.SplitBus.
type i2cBus struct{ *Slot }

func (i2cBus) MaxRead() int  { return maxRead }
func (i2cBus) MaxWrite() int { return maxWrite }

func (i2cBus) MayStopAfterAddress() bool { return true }

// Read always sets the address first, because some firmware needs that before every read.
func (b i2cBus) Read(ctx context.Context, a sdap.Address, n int) ([]byte, error) {
	address := a.Bytes()
	if err := b.write(ctx, busI2C, 0, address...); err != nil {
		return nil, err
	}
	return b.read(ctx, busI2C, n, address[0]|1)
}

func (b i2cBus) Write(ctx context.Context, a sdap.Address, data []byte) error {
	if len(data) > maxWrite {
		return fmt.Errorf("%w: more than %d bytes in one I2C write", memcard.ErrUnsupported, maxWrite)
	}
	return b.write(ctx, busI2C, len(data), append(a.Bytes(), data...)...)
}
