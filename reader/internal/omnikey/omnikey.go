// Package omnikey is the front end for memory cards on HID's OMNIKEY readers of the Aviator generation. It sends raw
// bus commands inside the vendor command FF 70 07 6B. A raw read of an SLE card's main memory returns only one byte, so
// the package uses the firmware's own commands for larger amounts of data.
package omnikey

import (
	"context"
	"errors"
	"slices"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
	"ifdmct/reader/internal/ccid"
	"ifdmct/reader/internal/frontend"
)

// The most bytes in one command. Only FF B0 can have 256, because HID's guide defines Le 00 for no other command.
const (
	maxBulkRead  = 256
	maxBulkFlags = 128
	maxBulkWrite = 128
)

// Terminal implements frontend.Memory.
type Terminal struct {
	port     processor.Port
	detected memcard.Bus // the bus that the firmware's own commands use

	nack nackReport
}

// New returns the memory-card side of a slot.
func New(port processor.Port) *Terminal { return &Terminal{port: port} }

// NeedsAsking implements frontend.Memory.
func (*Terminal) NeedsAsking() bool { return false }

// ReportsAcknowledge implements memcard.Terminal.
func (t *Terminal) ReportsAcknowledge() bool { return t.nack >= nackError }

// Recognise implements frontend.Memory. Some processor cards have an ATR of the same shape as a memory card's, so the
// header must name a bus. If only the header's first hex digit names one, the firmware must also be able to read the
// card.
func (t *Terminal) Recognise(ctx context.Context, atr []byte) (memcard.Header, bool, error) {
	header, ok := memcard.HeaderOf(atr)
	t.detected = busOf(header)
	if !ok || (t.detected == memcard.UnknownBus && header != memcard.I2CHeader) {
		return header, false, nil
	}
	_, err := frontend.AnnounceT0(ctx, t.port)
	if err != nil || header.Bus() == t.detected {
		return header, true, err
	}
	first, err := bulkChip{port: t.port}.bulkRead(ctx, 0xB0, 0, len(header), maxBulkRead)
	if _, isLink := frontend.IsFailure(err); len(first) > 0 || isLink != nil {
		return header, true, isLink
	}
	_, err = t.port.PowerOn(ctx, 0) // it is a processor card, so reset it after the command that it did not expect
	return header, false, err
}

// busOf returns the bus that the firmware uses for a card. The firmware also accepts headers that start with bytes such
// as 9C and A0, which the MKT reserves.
func busOf(h memcard.Header) memcard.Bus {
	if bus := memcard.Bus(h[0] >> 4); bus == memcard.TwoWire || bus == memcard.ThreeWire {
		return bus
	}
	return h.Bus()
}

// Reset implements memcard.Terminal.
func (t *Terminal) Reset(ctx context.Context) (memcard.Header, error) {
	t.detected = memcard.UnknownBus
	answer, err := frontend.ColdStart(ctx, t.port)
	if err != nil {
		return memcard.Header{}, err
	}
	header, err := frontend.HeaderIn(answer)
	if err != nil {
		return header, err
	}
	t.detected = busOf(header)
	_, err = frontend.AnnounceT0(ctx, t.port)
	return header, err
}

// Chip implements memcard.Terminal.
func (t *Terminal) Chip(ctx context.Context, typ memcard.Type) (memcard.Chip, error) {
	if err := typ.CheckPlain(); err != nil {
		return nil, err
	}
	two, three := twowire.New(twoWireBus{t.port}, typ), threewire.New(threeWireBus{t.port})
	switch {
	case typ.Bus == memcard.I2C:
		return sdap.New(i2cBus{t}, typ.AddressBytes), t.learnNack(ctx)
	case typ.Bus == memcard.TwoWire && t.detected == typ.Bus:
		return bulkChip{SecureChip: two, port: t.port}, nil
	case typ.Bus == memcard.TwoWire:
		return two, nil
	case t.detected == typ.Bus:
		return bulkThreeWire{bulkChip{SecureChip: three, port: t.port}}, nil
	}
	return three, nil
}

// bulkChip reads, writes and presents codes with FF B0, FF D6 and FF 20, like the programs that are known to work on
// these readers. It uses raw commands for everything else.
type bulkChip struct {
	memcard.SecureChip
	port processor.Port
}

func (c bulkChip) bulkRead(ctx context.Context, instruction byte, address, n, limit int) ([]byte, error) {
	return memcard.ReadChunks(address, n, limit, func(address, n int) ([]byte, error) {
		return frontend.PseudoOK(ctx, c.port, 0xFF, instruction, byte(address>>8), byte(address), byte(n))
	})
}

func (c bulkChip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return c.bulkRead(ctx, 0xB0, address, n, maxBulkRead)
}

func (c bulkChip) Write(ctx context.Context, address int, data []byte) error {
	for piece := range slices.Chunk(data, maxBulkWrite) {
		header := []byte{0xFF, 0xD6, byte(address >> 8), byte(address), byte(len(piece))}
		_, err := frontend.PseudoOK(ctx, c.port, append(header, piece...)...)
		// Fall back to raw commands. If the card was opened with raw commands, the firmware may not know that it is
		// open.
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

func (c bulkChip) Present(ctx context.Context, _ memcard.Counter, code []byte) (memcard.Counter, error) {
	return present(ctx, c.port, c, memcard.SLE4442, code)
}

// present presents a code, and reads the error counter again to learn the result. It ignores the status word, because
// we do not know which status real readers give for a wrong code.
func present(ctx context.Context, port processor.Port, chip memcard.SecureChip, t memcard.Type, code []byte) (memcard.Counter, error) {
	if _, _, err := frontend.Pseudo(ctx, port, append([]byte{0xFF, 0x20, 0, 0, byte(len(code))}, code...)...); err != nil {
		return 0, err
	}
	after, err := chip.Security(ctx)
	if err != nil {
		return 0, err
	}
	return after.Verdict(t.FullCounter(), code)
}

// bulkThreeWire is a bulkChip that also reads many protection bits at once, with FF 3A. Raw commands would need one
// exchange for each bit.
type bulkThreeWire struct{ bulkChip }

// Security reads the error counter with FF B0. A raw read may drop its top bit: HID's own sample expects 7F there
// instead of FF.
func (c bulkThreeWire) Security(ctx context.Context) (memcard.Security, error) {
	memory, err := c.Read(ctx, memcard.ThreeWireCounter, 1+memcard.SLE4428.CodeBytes)
	if err != nil {
		return memcard.Security{}, err
	}
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:]}, nil
}

func (c bulkThreeWire) Present(ctx context.Context, _ memcard.Counter, code []byte) (memcard.Counter, error) {
	return present(ctx, c.port, c, memcard.SLE4428, code)
}

func (c bulkThreeWire) Protection(ctx context.Context, address, n int) ([]bool, error) {
	flags, err := c.bulkRead(ctx, 0x3A, address, n, maxBulkFlags)
	protected := make([]bool, len(flags))
	for i, flag := range flags {
		protected[i] = flag != 0
	}
	return protected, err
}

// Attach adds support for memory cards to a slot.
func Attach(slot *frontend.Slot, port *ccid.Slot, _ frontend.Config) {
	watched := &watchedPort{Port: port}
	slot.Memory, slot.Serve = New(watched), watched.serve
}
