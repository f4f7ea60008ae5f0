package ifdhandler

import (
	"context"
	"errors"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/reader"
)

// sameCard keeps a power cycle within a command from hiding a swap, whose only
// sure sign is that the card in the slot is off. Else a code could go to another card.
type sameCard struct {
	memcard.Terminal
	card *card

	bus          memcard.Bus // of the last Chip: a change may cut the power
	addressBytes int
}

func (s *sameCard) check(ctx context.Context) error {
	if !s.card.powered() {
		return nil // it is being powered up
	}
	state, err := s.card.slot.hardware.State(ctx)
	if err == nil && state != reader.Active {
		return ErrNoCard
	}
	return err
}

func (s *sameCard) Reset(ctx context.Context) (memcard.Header, error) {
	if err := s.check(ctx); err != nil {
		return memcard.Header{}, err
	}
	header, err := s.Terminal.Reset(ctx)
	if errors.Is(err, processor.ErrMute) && s.card.forced.Bus != memcard.UnknownBus {
		return memcard.NoHeader, nil // the reader may yet reach it by its type
	}
	return header, err
}

func (s *sameCard) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	if t.Bus != s.bus || t.AddressBytes != s.addressBytes {
		if err := s.check(ctx); err != nil {
			return nil, err
		}
	}
	s.bus, s.addressBytes = t.Bus, t.AddressBytes
	return s.Terminal.Chip(ctx, t)
}
