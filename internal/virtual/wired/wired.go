// Package wired joins a virtual chip straight to the protocols packages, with no reader in between. It is for their tests.
package wired

import (
	"context"
	"time"

	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/pseudo"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
)

// Socket holds a card. It implements pins.Port, memcard.Terminal and client.Transmitter.
type Socket struct {
	chip     chip.Chip
	now      time.Duration
	commands *pseudo.Interpreter
}

// New returns a socket with a blank memory card. It panics on a name that package virtual does not know.
func New(cardName string) *Socket {
	card, err := virtual.NewCard(cardName)
	if err != nil {
		panic(err)
	}
	return &Socket{chip: card.Chip}
}

// Content returns what the chip stores.
func (s *Socket) Content() *chip.Store { return s.chip.Content() }

// Play implements pins.Port.
func (s *Socket) Play(_ context.Context, states []pins.State) ([]bool, error) {
	levels := make([]bool, len(states))
	for i, state := range states {
		s.chip.Drive(s.now, chip.Pins{VCC: state&pins.VCC != 0, RST: state&pins.RST != 0, CLK: state&pins.CLK != 0, IO: state&pins.IO != 0})
		levels[i] = state&pins.IO != 0 && s.chip.IO()
		s.now += pins.Step
	}
	return levels, nil
}

// Reset implements memcard.Terminal.
func (s *Socket) Reset(ctx context.Context) (memcard.Header, error) { return pins.Activate(ctx, s) }

// ReportsAcknowledge implements memcard.Terminal.
func (*Socket) ReportsAcknowledge() bool { return true }

// Chip implements memcard.Terminal.
func (s *Socket) Chip(_ context.Context, t memcard.Type) (memcard.Chip, error) {
	switch t.Bus {
	case memcard.TwoWire:
		return twowire.New(twowire.PinBus{Port: s}, t), nil
	case memcard.ThreeWire:
		return threewire.New(threewire.PinBus{Port: s}), nil
	default:
		return sdap.New(sdap.PinBus{Port: s}, t.AddressBytes), nil
	}
}

// Identify powers the card up from cold, and returns it as a guard.Card, which applies the safety rules.
func (s *Socket) Identify(ctx context.Context) (*guard.Card, error) {
	header, err := s.Reset(ctx)
	if err != nil {
		return nil, err
	}
	return guard.Identify(ctx, s, header, guard.Options{})
}

// PowerCycle makes the next APDU find the card as if it had just been inserted.
func (s *Socket) PowerCycle() { s.commands = nil }

// Transmit answers an APDU as the driver does. The first one powers the card up.
func (s *Socket) Transmit(command []byte) ([]byte, error) {
	ctx := context.Background()
	if s.commands == nil {
		card, err := s.Identify(ctx)
		if err != nil {
			return nil, err
		}
		s.commands = pseudo.New(card, pseudo.StyleAuto)
	}
	return s.commands.Transmit(ctx, command)
}
