package ifdhandler

import (
	"errors"
	"time"

	"ifdmct/reader"
)

const (
	pollInterval = 250 * time.Millisecond
	// blindLimit is how long a polled slot may go without a look before a swap counts as possible.
	blindLimit = 2 * time.Second
	// maxQuestions bounds the queries whose answers are each overtaken by a notice.
	maxQuestions = 4
)

var (
	answers = map[reader.State]event{reader.Absent: saysAbsent, reader.Inactive: saysInactive, reader.Active: saysActive}

	errRestless = errors.New("the reader keeps reporting that a card has come or gone")
)

// ask asks the reader for the slot's status, and reports the answer to presence.
func (s *slot) ask() error {
	for range maxQuestions {
		q := s.presence.asking()
		s.looked = time.Now()
		status, err := s.hardware.State(s.alive)
		if errors.Is(err, reader.ErrSuspended) {
			continue // the query has not gone out
		}
		s.removal.unplugged.Store(errors.Is(err, reader.ErrGone))
		if errors.Is(err, reader.ErrGone) {
			status, err = reader.Absent, nil // an unplugged reader holds no card
		}
		if err != nil {
			s.noteFailedQuery()
			s.presence.notAnswered()
			return err
		}
		s.mayBePowered = status == reader.Active
		if s.presence.answered(q, answers[status]) {
			return nil
		}
	}
	return errRestless
}

// noteFailedQuery matters for a polled slot, where nothing else would have shown a swap.
func (s *slot) noteFailedQuery() {
	if s.device.polled.Load() && s.presence.current() != nil {
		s.presence.missed(notice)
	}
}

// noteBlindSpell is for a polled slot that nobody has looked at for a while, as when pcscd has been stopped or frozen.
func (s *slot) noteBlindSpell() {
	if s.device.polled.Load() && s.presence.isWatched() && time.Since(s.looked) > blindLimit {
		s.looked = time.Now()
		s.presence.missed(notice)
	}
}

// noteFailure draws what a failed call says of the card's presence.
func (s *slot) noteFailure(err error) {
	switch {
	case errors.Is(err, ErrNoCard), errors.Is(err, ErrGone):
		s.presence.report(lost)
	case !errors.Is(err, ErrUnknownTag) && !errors.Is(err, ErrUnsupported):
		s.presence.report(recheck) // the card may have lost power
	}
}
