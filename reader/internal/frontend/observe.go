package frontend

import (
	"context"
	"errors"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
)

// Subject describes the card that is in the reader while the reader is observed.
type Subject struct {
	Type      memcard.Type // has no Bus unless the card is a 2-wire, 3-wire or I2C card
	Mute      bool         // it has failed to power up
	SizeKnown bool
	HasHeader bool
	Open      bool // it has a code, and has accepted it

	// MayWrite allows the byte at address Scratch to be rewritten with the value that it already holds. Without it,
	// observers only read.
	MayWrite bool
	Scratch  int
}

// Observer tests a reader's undocumented behaviour, with commands that the driver otherwise avoids. It may leave the
// card in any state.
type Observer interface {
	// Observe adds to found whatever this card lets it see. It stops if the link to the reader fails.
	Observe(ctx context.Context, card Subject, found doubt.Findings) error
}

// Observe runs the slot's observers.
func (s Slot) Observe(ctx context.Context, card Subject, found doubt.Findings) error {
	// Skip the FTDI socket, which takes no processor cards. Its pause after a power-down is part of the waveform, so
	// the power cannot be cycled without it.
	if card.Open && s.Processor != nil {
		if err := observeOpenCard(ctx, s.Memory, card.Type, found); err != nil {
			return err
		}
	}
	for _, observer := range s.Observers {
		if err := observer.Observe(ctx, card, found); err != nil {
			return err
		}
	}
	return nil
}

// AbsentBlock returns an address beyond the end of an I2C card, whose device byte the card will not acknowledge. ok is
// false if no such address is known.
func (s Subject) AbsentBlock() (address int, ok bool) {
	address = 1 << (8 * s.Type.AddressBytes)
	for address < s.Type.Size {
		address *= 2
	}
	largest := 2048
	if s.Type.AddressBytes == 2 {
		largest = 128 << 10
	}
	return address, s.Type.Bus == memcard.I2C && s.SizeKnown && address < largest
}

// ReadScratch returns the byte at Scratch if it is safe to write back, and otherwise nil.
//
// Two reads must agree on it. A broken contact makes them agree on FF, so FF is safe only for a card with a code, which
// the observers have closed, and which therefore ignores the write.
func (s Subject) ReadScratch(ctx context.Context, chip memcard.Chip) ([]byte, error) {
	if !s.MayWrite {
		return nil, nil
	}
	stored, err := twice.Read(func() ([]byte, error) { return chip.Read(ctx, s.Scratch, 1) }, nil)
	if err != nil || (twice.Silent(stored) && s.Type.CodeBytes == 0) {
		return nil, err
	}
	return stored, nil
}

// IsFailure tells two kinds of error apart. If the reader has reported that the command failed, failed is true. If the
// link to the reader has failed, that error is returned as linkErr.
func IsFailure(err error) (failed bool, linkErr error) {
	if processor.Failed(err) || errors.Is(err, memcard.ErrNoAnswer) {
		return true, nil
	}
	return false, err
}

// ObserveRefusal rewrites the byte at Scratch on a closed card, which ignores the write. It records whether the reader
// reports that as a failure.
func ObserveRefusal(ctx context.Context, card Subject, chip memcard.Chip, found doubt.Findings) error {
	if card.Type.CodeBytes == 0 {
		return nil
	}
	stored, err := card.ReadScratch(ctx, chip)
	if stored == nil {
		return err
	}
	found[doubt.RefusalFails], err = IsFailure(chip.Write(ctx, card.Scratch, stored))
	return err
}
