package ifdhandler

import (
	"context"
	"time"

	"ifdmct/internal/driver/turn"
	"ifdmct/protocols/memcard"
	"ifdmct/reader"
)

const closeWait = time.Second

// slot is one card socket of an open reader. pcscd names it by a Lun.
type slot struct {
	device   *device
	hardware reader.Slot
	presence *presence
	removal  removal
	stop     chan struct{}
	alive    context.Context // is cancelled by Close
	end      context.CancelCauseFunc

	mu           turn.Lock    // held while the hardware is in use
	card         *card        // may be a card that has left: see currentCard
	mayBePowered bool         // the contacts may be live
	looked       time.Time    // when the reader was last asked, or the card last used
	expected     memcard.Type // set by control.SetCardType, for this card, or for the next one if the slot is empty
}

func newSlot(d *device, number int) *slot {
	s := &slot{device: d, hardware: d.Slots[number], stop: make(chan struct{}, 1), mu: turn.New(), looked: time.Now()}
	s.alive, s.end = context.WithCancelCause(context.Background())
	s.presence = newPresence(s.alive, s.hardware.PowersOnInsertion)
	return s
}

// close ends any call in progress, and powers the card down. There may be such a call, because pcscd does not wait long
// for its own lock before it closes a reader.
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

// currentCard returns the card in the slot, or nil. If a card has left, this is where all that was learnt about it is
// dropped.
func (s *slot) currentCard() *card {
	ctx := s.presence.current()
	if s.card != nil && s.card.ctx != ctx {
		s.card, s.expected = nil, memcard.Type{}
	}
	if s.card == nil && ctx != nil {
		s.card = &card{ctx: ctx, slot: s}
	}
	return s.card
}

// needCard returns the card in the slot, asking the reader if none is known.
func (s *slot) needCard() (*card, error) {
	if s.currentCard() == nil && !s.presence.showsRemoval() {
		if err := s.ask(); err != nil {
			return nil, err
		}
	}
	if s.currentCard() == nil {
		return nil, ErrNoCard
	}
	return s.card, nil
}
