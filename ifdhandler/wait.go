package ifdhandler

import "time"

// drainTime is how long a swap shows as an empty slot. pcscd checks a command's handle before it waits for the reader's
// lock, so a command for the old card can still be on its way. That command must arrive, and fail, before the next card
// is powered.
const drainTime = 300 * time.Millisecond

// Presence reports whether the slot holds a card.
func (h *Handler) Presence(lun Lun) (bool, error) {
	return use(h, lun, func(s *slot) (bool, error) {
		needed := s.presence.mustAsk() || !s.device.reportsChanges()
		if s.presence.showsRemoval() {
			// No status can change what is shown now. We still ask if a query is due, because finding the slot empty
			// takes a reader out of its memory card mode, and pcscd may be killed before it asks again.
			needed = s.presence.mustAskNow()
		}
		var err error
		if needed {
			err = s.ask()
		}
		shown := s.presence.show()
		if shown == noAnswer {
			return false, err
		}
		return shown == aCard, nil
	})
}

// Wait returns when the slot has changed, when StopWait is called, or after the timeout. It must not return more often
// than that, because pcscd powers an unused card down whenever Wait returns.
func (h *Handler) Wait(lun Lun, timeout time.Duration) error {
	s, err := h.slot(lun)
	if err != nil {
		return err
	}
	if s.removal.released.Load() {
		return ErrRemoved
	}
	defer s.presence.endWait()
	if s.presence.nextCardIsIn() {
		select {
		case <-time.After(drainTime):
		case <-s.alive.Done():
		}
	}
	s.wait(s.presence.beginWait(), timeout)
	// Clear a pending stop, whatever ended the wait. Otherwise the stop would end the first wait of the next card.
	select {
	case <-s.stop:
		s.idle()
	default:
	}
	s.removal.released.Store(s.removal.isUnderWay())
	return nil
}

func (s *slot) wait(known view, timeout time.Duration) {
	expiry := time.NewTimer(timeout)
	defer expiry.Stop()
	for !s.presence.hasNews(known) && !s.removal.isUnderWay() {
		var poll <-chan time.Time
		if s.device.polled.Load() || s.presence.mustAsk() {
			poll = time.After(pollInterval)
		}
		select {
		case <-s.presence.wake:
			if s.presence.mustAskNow() && !s.presence.hasNews(known) {
				s.mu.Lock()
				s.askAndUnlock(s.presence.mustAskNow())
			}
		case <-poll:
			if s.mu.TryLock() { // if the slot is in use, the call that uses it will detect a change
				s.askAndUnlock(true)
			}
		case <-s.stop:
			signal(s.stop) // put the stop back for Wait to handle
			return
		case <-s.alive.Done():
			return
		case <-expiry.C:
			return
		}
	}
}

func (s *slot) askAndUnlock(needed bool) {
	defer s.mu.Unlock()
	if needed && s.alive.Err() == nil {
		s.noteBlindSpell()
		_ = s.ask() // if the failure lasts, Presence reports it
	}
}

// StopWait ends the Wait in progress, or the next one if none is in progress. pcscd calls it when the last program has
// disconnected.
func (h *Handler) StopWait(lun Lun) error {
	s, err := h.slot(lun)
	if err == nil {
		signal(s.stop)
	}
	return err
}
