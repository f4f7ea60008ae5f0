package ifdhandler

import (
	"errors"
	"time"

	"ifdmct/reader"
)

const (
	pollInterval = 250 * time.Millisecond
	// blindLimit is how long a polled slot may go without a poll before we assume that its card may have been swapped.
	blindLimit = 2 * time.Second
	// maxQuestions limits how often a status query is repeated because a notice came while it was running.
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
			continue // the query was not sent, so try again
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

// noteFailedQuery counts a failed query of a polled slot as a missed notice, since only the query could have shown a
// swap.
func (s *slot) noteFailedQuery() {
	if s.device.polled.Load() && s.presence.current() != nil {
		s.presence.missed(notice)
	}
}

// noteBlindSpell counts a gap of more than blindLimit between polls as a missed notice. Such a gap occurs when pcscd
// has been stopped or frozen.
func (s *slot) noteBlindSpell() {
	if s.device.polled.Load() && s.presence.isWatched() && time.Since(s.looked) > blindLimit {
		s.looked = time.Now()
		s.presence.missed(notice)
	}
}

// noteFailure tells presence what the error of a failed call implies about the card.
func (s *slot) noteFailure(err error) {
	switch {
	case errors.Is(err, ErrNoCard), errors.Is(err, ErrGone):
		s.presence.report(lost)
	case !errors.Is(err, ErrUnknownTag) && !errors.Is(err, ErrUnsupported):
		s.presence.report(recheck) // the card may have lost power
	}
}
