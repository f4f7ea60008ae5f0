package ftdi

import (
	"bytes"
	"context"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
)

// Reset implements memcard.Terminal.
func (s *socket) Reset(ctx context.Context) (memcard.Header, error) {
	if err := s.PowerOff(ctx); err != nil {
		return memcard.Header{}, err
	}
	s.powered, s.wasReset = s.adapter != nil, true
	header, err := pins.Activate(ctx, s)
	s.isTwoWire = s.isTwoWire && header == s.header
	s.header = header
	return header, err
}

// powerWithoutReset starts the card again, so that only an I2C chip can answer.
func (s *socket) powerWithoutReset(ctx context.Context) error {
	if !s.wasReset {
		return nil
	}
	if err := s.PowerOff(ctx); err != nil {
		return err
	}
	s.powered = s.adapter != nil
	err := pins.PowerUp(ctx, s)
	s.wasReset = err != nil
	return err
}

// twoWireBus sends no break until the card is known to be a 2-wire card. Until then, it ends each read of main memory
// with a reset.
type twoWireBus struct {
	twowire.PinBus
	socket *socket
}

func (b twoWireBus) Output(ctx context.Context, command []byte, n int) ([]byte, error) {
	if b.socket.isTwoWire || command[0] != twowire.ReadMain {
		return b.PinBus.Output(ctx, command, n)
	}
	data, err := b.Probe(ctx, command, n)
	b.socket.isTwoWire = bytes.HasPrefix(data, b.socket.header[:])
	return data, err
}

// Process treats the card as a 2-wire card from now on, since the user has vouched for its type. Later reads then end
// with a break, because a reset might close the card.
func (b twoWireBus) Process(ctx context.Context, command []byte) error {
	b.socket.isTwoWire = true
	return b.PinBus.Process(ctx, command)
}

// serialChip can only be read: the socket ties the programming contact low.
type serialChip struct{ port pins.Port }

func (c serialChip) Read(ctx context.Context, address, n int) ([]byte, error) {
	data, err := pins.ReadSerial(ctx, c.port, address+n)
	if err != nil {
		return nil, err
	}
	return data[address:], nil
}

func (serialChip) Write(context.Context, int, []byte) error { return memcard.ErrUnsupported }

// Chip implements memcard.Terminal.
func (s *socket) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	switch t.Bus {
	case memcard.TwoWire:
		return twowire.New(twoWireBus{PinBus: twowire.PinBus{Port: s}, socket: s}, t), nil
	case memcard.ThreeWire:
		return threewire.New(threewire.PinBus{Port: s}), nil
	case memcard.Serial:
		return serialChip{s}, nil
	default:
		return sdap.New(sdap.PinBus{Port: s}, t.AddressBytes), s.powerWithoutReset(ctx)
	}
}

// NeedsAsking implements frontend.Memory.
func (*socket) NeedsAsking() bool { return true }

// ReportsAcknowledge implements memcard.Terminal.
func (*socket) ReportsAcknowledge() bool { return true }

// Recognise implements frontend.Memory.
func (*socket) Recognise(context.Context, []byte) (memcard.Header, bool, error) {
	return memcard.Header{}, false, nil
}
