package scm

import (
	"bytes"
	"context"
	"errors"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
)

// readNobody reads from the reserved I2C address 7F, which no chip answers.
func (s *Slot) readNobody(ctx context.Context) ([]byte, error) {
	return s.send(ctx, insRead, busI2C, 1, 1, 0xFF)
}

// learnNack finds out once whether the firmware reports a missing acknowledge.
func (s *Slot) learnNack(ctx context.Context) error {
	if s.nackTried {
		return nil
	}
	_, err := s.readNobody(ctx)
	s.reportsNack, err = frontend.IsFailure(err)
	s.nackTried = err == nil
	return err
}

// Observe implements frontend.Observer.
func (s *Slot) Observe(ctx context.Context, card frontend.Subject, found doubt.Findings) error {
	if !s.announces {
		return nil
	}
	found[doubt.SCROnlyNewInfo], found[doubt.UTrustOldInfo] = s.infoEscape == escapeNewInfo, s.infoEscape == escapeInfo
	if card.Type.Bus == memcard.UnknownBus {
		return nil
	}
	s.powered = false // so that the card starts from cold
	chip, err := s.Chip(ctx, card.Type)
	if err != nil {
		return err
	}
	if card.Type.Bus != memcard.I2C {
		return frontend.ObserveRefusal(ctx, card, chip, found)
	}
	if !card.HasHeader {
		found[doubt.SCMOtherI2CATR] = !bytes.Equal(s.lastATR, []byte{0x3B, 0x00})
	}
	answer, complaint := s.readNobody(ctx)
	found[doubt.SCMNackFails], err = frontend.IsFailure(complaint)
	if found[doubt.SCMNackFails] {
		found[doubt.SCMOtherError] = !errors.Is(complaint, processor.ErrMute)
	} else if err == nil {
		found[doubt.SCMNackBareStatus] = len(answer) == statusSize
		if len(answer) > statusSize {
			found[doubt.SCMOtherStatus] = !bytes.HasSuffix(answer, []byte{0x90, 0x00})
		}
	}
	return err
}
