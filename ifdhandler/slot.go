package ifdhandler

import (
	"context"
	"errors"
	"time"

	"ifdmct/internal/driver/turn"
	"ifdmct/protocols/memcard"
	"ifdmct/reader"
)

const closeWait = time.Second

// slot is one Lun.
type slot struct {
	device   *device
	hardware reader.Slot
	presence *presence
	stop     chan struct{}
	alive    context.Context // ends with Close
	end      context.CancelCauseFunc

	mu           turn.Lock    // held while the hardware is in use
	card         *card        // may be one that has left: see currentCard
	mayBePowered bool         // of the contacts
	unanswered   int          // status queries in a row
	expected     memcard.Type // announced by control.SetCardType, for the present or else the next card
	falseNotice  bool         // a notice of a removal has proved to be an old one
}

func newSlot(d *device, number int) *slot {
	s := &slot{device: d, hardware: d.Slots[number], presence: newPresence(), stop: make(chan struct{}, 1), mu: turn.New()}
	s.alive, s.end = context.WithCancelCause(context.Background())
	return s
}

// close may come while a call is in progress: pcscd does not wait long for its lock.
func (s *slot) close() {
	s.end(errClosed)
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.powerOffForGood() // the reader is usually gone by now
}

func (s *slot) powerOffForGood() error {
	if !s.mayBePowered {
		return nil
	}
	s.mayBePowered = false
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	return s.hardware.PowerOff(ctx)
}

// currentCard returns the card in the slot, or nil.
func (s *slot) currentCard() *card {
	ctx, _ := s.presence.known()
	switch {
	case ctx == nil:
		s.card = nil
	case s.card == nil || s.card.ctx != ctx:
		s.card = &card{ctx: ctx, slot: s}
	}
	return s.card
}

// needCard returns the card in the slot, asking the reader if none is known.
func (s *slot) needCard() (*card, error) {
	if s.currentCard() == nil {
		if _, err := s.askState(); err != nil {
			return nil, err
		}
	}
	if s.currentCard() == nil {
		return nil, ErrNoCard
	}
	return s.card, nil
}

// noteFailure draws what a failed call says of the card's presence.
func (s *slot) noteFailure(err error) {
	switch {
	case errors.Is(err, ErrNoCard), errors.Is(err, ErrGone):
		s.presence.remove()
	case !errors.Is(err, ErrUnknownTag) && !errors.Is(err, ErrUnsupported):
		s.presence.unanswered()
		if s.currentCard().powered() {
			s.presence.markStale() // it may have lost power
		}
	}
}
