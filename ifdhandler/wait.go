package ifdhandler

import "time"

// drainTime is how long a swap shows as an empty slot. pcscd checks a command's handle before it waits for the reader's lock,
// so a command for the old card can still be on its way. It must arrive, and fail, before the next card is powered.
const drainTime = 300 * time.Millisecond

// Presence reports whether the slot holds a card.
func (h *Handler) Presence(lun Lun) (bool, error) {
	return use(h, lun, func(s *slot) (bool, error) {
		needed := s.presence.mustAsk() || !s.device.reportsChanges()
		if s.presence.showsRemoval() {
			// No answer changes that. But a reader leaves its memory card mode when it is found empty, and pcscd may not live on.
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

// Wait returns when the slot has changed, when StopWait is called, or after the timeout.
// It returns no more often than that, since pcscd powers an unused card down at the next return.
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
	// Clear a pending stop, whatever has ended the wait. Kept, it would end the first wait of the next card.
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
			if s.mu.TryLock() { // a slot that is in use notices a change by itself
				s.askAndUnlock(true)
			}
		case <-s.stop:
			signal(s.stop) // for Wait to serve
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
		_ = s.ask() // Presence reports a failure that lasts
	}
}

// StopWait ends the present Wait, or else the next one. pcscd calls it when the last program has left.
func (h *Handler) StopWait(lun Lun) error {
	s, err := h.slot(lun)
	if err == nil {
		signal(s.stop)
	}
	return err
}
