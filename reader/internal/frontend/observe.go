package frontend

import (
	"context"
	"errors"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
)

// Subject is the card with which a reader is observed.
type Subject struct {
	Type      memcard.Type // no Bus for a card that is none of ours
	Mute      bool         // it has failed to power up
	SizeKnown bool
	HasHeader bool
	Open      bool // it has a code, and has been verified

	// MayWrite lets the byte at Scratch be written with the value that it holds. Else observing only reads.
	MayWrite bool
	Scratch  int
}

// Observer tries a reader in the ways that the driver otherwise avoids. It may leave the card in any state.
type Observer interface {
	// Observe adds what it can see with this card. A failure of the link ends it.
	Observe(ctx context.Context, card Subject, found doubt.Findings) error
}

// Observe runs the slot's observers.
func (s Slot) Observe(ctx context.Context, card Subject, found doubt.Findings) error {
	// The FTDI socket's pause is part of its waveform.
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

// AbsentBlock returns an address whose I2C device byte the card does not acknowledge, if one is known.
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

// ReadScratch returns the byte that may be written back, from two reads that agree.
func (s Subject) ReadScratch(ctx context.Context, chip memcard.Chip) ([]byte, error) {
	return twice.Read(func() ([]byte, error) { return chip.Read(ctx, s.Scratch, 1) }, nil)
}

// IsFailure tells a failure that the reader has reported from one of the link, which it returns.
func IsFailure(err error) (failed bool, linkErr error) {
	if processor.Failed(err) || errors.Is(err, memcard.ErrNoAnswer) {
		return true, nil
	}
	return false, err
}

// ObserveRefusal rewrites the scratch byte of a closed card that has a code, and notes whether that is reported as a failure.
func ObserveRefusal(ctx context.Context, card Subject, chip memcard.Chip, found doubt.Findings) error {
	if !card.MayWrite || card.Type.CodeBytes == 0 {
		return nil
	}
	stored, err := card.ReadScratch(ctx, chip)
	if err != nil {
		return err
	}
	found[doubt.RefusalFails], err = IsFailure(chip.Write(ctx, card.Scratch, stored))
	return err
}
