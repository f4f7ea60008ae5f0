package alcor

import (
	"bytes"
	"context"
	"errors"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
	"ifdmct/reader/internal/frontend"
)

// readNobody reads from the reserved I2C address 7F, which no chip answers, and returns the reader's error, if there is
// one.
func (s *Slot) readNobody(ctx context.Context) error {
	const reserved = 0x7F
	if err := (i2cBus{s}).seekDevice(ctx, reserved, sdap.Address{Word: 0xFF}); err != nil {
		return err
	}
	_, err := s.vendor(ctx, opI2CRead, []byte{1})
	return err
}

// learnNack finds out whether the AU952x's built-in firmware reports a missing acknowledge. It tries only once.
func (s *Slot) learnNack(ctx context.Context) (err error) {
	if s.early && !s.nackTried {
		s.reportsNack, err = frontend.IsFailure(s.readNobody(ctx))
		s.nackTried = err == nil
	}
	return err
}

// Observe implements frontend.Observer.
func (s *Slot) Observe(ctx context.Context, card frontend.Subject, found doubt.Findings) error {
	if card.Type.Bus == memcard.UnknownBus {
		return nil
	}
	s.powered = false // so that the card starts from cold
	if card.Type.Bus == memcard.I2C {
		card.Type.AddressBytes = 1
	}
	chip, err := s.Chip(ctx, card.Type)
	if err != nil {
		return err
	}
	found[doubt.AU952xTextATR] = bytes.HasPrefix(s.lastATR, []byte{0x3B, 0x4F})
	if card.Type.Bus != memcard.I2C {
		return frontend.ObserveRefusal(ctx, card, chip, found)
	}
	complaint := s.readNobody(ctx)
	failed, err := frontend.IsFailure(complaint)
	if err != nil {
		return err
	}
	found[doubt.AU952xNackSilent] = !failed
	if failed {
		found[doubt.AlcorOtherError] = !errors.Is(complaint, processor.ErrMute)
	}
	return nil
}
