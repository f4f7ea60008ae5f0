package ifdhandler

import (
	"context"
	"errors"
	"time"

	"ifdmct/reader"
)

const (
	pollInterval = 250 * time.Millisecond
	// maxUnanswered is how many status failures in a row leave the last state standing. On an
	// error pcscd forgets the card, and later powers it up again under whoever is using it.
	maxUnanswered = 2
)

// Presence reports whether the slot holds a card.
func (h *Handler) Presence(lun Lun) (bool, error) {
	return use(h, lun, func(s *slot) (bool, error) {
		if s.presence.latched() {
			return false, nil
		}
		if _, current := s.presence.known(); !current || !s.device.notifies.Load() || s.device.polled.Load() {
			if _, err := s.askState(); err != nil {
				return false, err
			}
		}
		card, _ := s.presence.known()
		return !s.presence.latched() && card != nil, nil
	})
}

// askState asks the reader, and reports whether a card has been inserted.
func (s *slot) askState() (inserted bool, err error) {
	removalNoticed := s.presence.asking()
	state, err := s.hardware.State(s.alive)
	if err != nil && !errors.Is(err, reader.ErrGone) { // an unplugged reader holds no card
		s.presence.unanswered()
		s.unanswered++
		if s.unanswered > maxUnanswered {
			return false, err
		}
		return false, nil
	}
	s.unanswered, s.mayBePowered = 0, state == reader.Active
	// A card that we powered and is now off has been swapped, or has lost power in a suspend.
	lostPower := state == reader.Inactive && s.currentCard().powered()
	// Where a new card is active by itself, only the notice shows a swap, unless it can be older than our power-up.
	replaced := s.hardware.PowersOnInsertion && s.currentCard().powered() && removalNoticed.Sub(s.card.poweredAt) > noticeLag
	if state == reader.Absent || lostPower || replaced {
		s.presence.remove()
		return false, nil
	}
	s.falseNotice = s.falseNotice || (!removalNoticed.IsZero() && s.currentCard().powered())
	return s.presence.insert(s.alive), nil
}

// Wait returns when the slot may have changed, when StopWait is called, or after the timeout.
// It returns no more often than that, since pcscd powers an unused card down at the next return.
func (h *Handler) Wait(lun Lun, timeout time.Duration) error {
	s, err := h.slot(lun)
	if err != nil {
		return err
	}
	defer s.presence.endWait()
	mustAskAgain := s.presence.beginWait()
	if !mustAskAgain {
		s.wait(timeout)
	}
	// Any return serves a stop. Kept, it would end the first wait of the next card.
	select {
	case <-s.stop:
		s.idle()
	default:
	}
	return nil
}

func (s *slot) wait(timeout time.Duration) {
	shown, _ := s.presence.known()
	expiry := time.NewTimer(timeout)
	defer expiry.Stop()
	for {
		var poll <-chan time.Time
		if _, current := s.presence.known(); s.device.polled.Load() || !current {
			poll = time.After(pollInterval)
		}
		select {
		case <-s.presence.wake:
			if !s.hasNews(shown) {
				continue
			}
		case <-poll:
			if !s.poll() {
				continue
			}
		case <-s.stop:
			signal(s.stop) // for Wait to serve
		case <-s.alive.Done():
		case <-expiry.C:
		}
		return
	}
}

// hasNews reports whether a wake-up has something to tell pcscd, which knows of the card shown.
// A notice may be that card's own, come late, so the reader is asked first.
func (s *slot) hasNews(shown context.Context) bool {
	card, current := s.presence.known()
	if card == nil || card != shown || current {
		return s.presence.pending()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	endsWait, err := s.askDuringWait()
	return endsWait || err != nil
}

// poll reports whether the wait must end. A slot in use will notice a change by itself.
func (s *slot) poll() bool {
	if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	endsWait, _ := s.askDuringWait() // Presence reports a failure that lasts
	return endsWait
}

// askDuringWait reports that a card has been inserted, or that the slot is closed. A removal comes as a wake-up.
func (s *slot) askDuringWait() (endsWait bool, err error) {
	if s.alive.Err() != nil {
		return true, nil
	}
	return s.askState()
}

// StopWait ends the present Wait, or else the next one. pcscd calls it when the last program has left.
func (h *Handler) StopWait(lun Lun) error {
	s, err := h.slot(lun)
	if err == nil {
		signal(s.stop)
	}
	return err
}
