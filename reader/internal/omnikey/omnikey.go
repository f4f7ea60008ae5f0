// Package omnikey reaches memory cards on HID's Aviator readers: raw bus
// commands in FF 70 07 6B, and the firmware's own commands for bulk data,
// since a raw read gives one byte.
package omnikey

import (
	"context"
	"errors"
	"slices"

	"ifdmct/internal/processor"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
	"ifdmct/reader/internal/frontend"
)

const maxBulkWrite = 128

// Terminal implements frontend.Memory.
type Terminal struct {
	port     processor.Port
	detected memcard.Bus // the bus that the firmware's own commands use
}

// New returns the memory-card side of a slot.
func New(port processor.Port) *Terminal { return &Terminal{port: port} }

// NeedsAsking implements frontend.Memory.
func (*Terminal) NeedsAsking() bool { return false }

// ReportsAcknowledge implements memcard.Terminal.
func (*Terminal) ReportsAcknowledge() bool { return true }

// Recognise implements frontend.Memory. Some processor cards have an ATR of the same shape, so the header must name a bus.
func (t *Terminal) Recognise(_ context.Context, atr []byte) (memcard.Header, bool, error) {
	header, ok := memcard.HeaderOf(atr)
	t.detected = header.Bus()
	return header, ok && (t.detected != memcard.UnknownBus || header == memcard.I2CHeader), nil
}

// Reset implements memcard.Terminal.
func (t *Terminal) Reset(ctx context.Context) (memcard.Header, error) {
	header, err := frontend.ColdHeader(ctx, t.port)
	t.detected = header.Bus()
	return header, err
}

// Chip implements memcard.Terminal.
func (t *Terminal) Chip(_ context.Context, typ memcard.Type) (memcard.Chip, error) {
	if err := typ.CheckPlain(); err != nil {
		return nil, err
	}
	two, three := twowire.New(twoWireBus{t.port}, typ), threewire.New(threeWireBus{t.port})
	switch {
	case typ.Bus == memcard.I2C:
		return sdap.New(i2cBus{t.port}, typ.AddressBytes), nil
	case typ.Bus == memcard.TwoWire && t.detected == typ.Bus:
		return bulkChip{two, t.port}, nil
	case typ.Bus == memcard.TwoWire:
		return two, nil
	case t.detected == typ.Bus:
		return bulkThreeWire{bulkChip{three, t.port}}, nil
	}
	return three, nil
}

// bulkChip moves main memory with FF B0 and FF D6, and leaves the rest to raw commands.
type bulkChip struct {
	memcard.SecureChip
	port processor.Port
}

func (c bulkChip) bulkRead(ctx context.Context, instruction byte, address, n int) ([]byte, error) {
	return memcard.ReadChunks(address, n, 256, func(address, n int) ([]byte, error) {
		return frontend.PseudoOK(ctx, c.port, 0xFF, instruction, byte(address>>8), byte(address), byte(n))
	})
}

func (c bulkChip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return c.bulkRead(ctx, 0xB0, address, n)
}

func (c bulkChip) Write(ctx context.Context, address int, data []byte) error {
	for piece := range slices.Chunk(data, maxBulkWrite) {
		header := []byte{0xFF, 0xD6, byte(address >> 8), byte(address), byte(len(piece))}
		_, err := frontend.PseudoOK(ctx, c.port, append(header, piece...)...)
		// The firmware may not know that raw commands have verified the card.
		if errors.Is(err, memcard.ErrNoAnswer) {
			err = c.SecureChip.Write(ctx, address, piece)
		}
		if err != nil {
			return err
		}
		address += len(piece)
	}
	return nil
}

// bulkThreeWire also reads protect bits with FF 3A, where raw commands would need one each.
type bulkThreeWire struct{ bulkChip }

func (c bulkThreeWire) Protection(ctx context.Context, address, n int) ([]bool, error) {
	flags, err := c.bulkRead(ctx, 0x3A, address, n)
	locked := make([]bool, len(flags))
	for i, flag := range flags {
		locked[i] = flag != 0
	}
	return locked, err
}
