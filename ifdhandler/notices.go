package ifdhandler

import "time"

// noticeLog tells the late notice of a card's own insertion from the notice of a swap. The two look the same, so the
// log keeps track of whether the card was found before the reader had announced it.
type noticeLog struct {
	count     int       // the number of notices so far, including those that may have been missed
	announced bool      // the last notice said that there is a card, and the reader has not contradicted that since
	ownUntil  time.Time // until when a notice may be that of the card's own insertion; zero if that one has come

	removal      time.Time // when a notice said that the card has left; zero once the reader has been asked
	staleRemoval bool      // the reader has at some time reported the card as still powered after such a notice
}

// add records a notice, and returns the event that it counts as.
//
// A reader sends its notices in order. So if a removal is announced while the card's own insertion is still to be
// announced, that removal is of an earlier card.
func (l *noticeLog) add(present bool) event {
	e := notice
	if time.Now().Before(l.ownUntil) {
		e = ownNotice
	}
	l.count++
	l.announced = present
	if present {
		l.ownUntil = time.Time{}
	} else {
		l.removal = time.Now()
	}
	return e
}

// addMissed records that a notice may have been missed. The missed notice may have been that of the card's own
// insertion, so no later notice is accepted as that one.
func (l *noticeLog) addMissed() {
	l.count++
	l.announced, l.ownUntil = true, time.Time{}
}

func (l *noticeLog) cardFound() {
	if !l.announced {
		l.ownUntil = time.Now().Add(noticeLag)
	}
}

func (l *noticeLog) cardEnded() { l.ownUntil, l.removal = time.Time{}, time.Time{} }

// checked records a status that the reader gave after its last notice. s is the state that this status has led to.
func (l *noticeLog) checked(answer event, s state) {
	l.announced = l.announced && answer != saysAbsent
	l.staleRemoval = l.staleRemoval || (!l.removal.IsZero() && answer == saysActive && (s == on || s == restarted))
	l.removal = time.Time{}
}

// removalStands reports whether a removal was announced at least noticeLag ago, and neither the reader's status nor a
// later notice has contradicted it.
func (l *noticeLog) removalStands() bool {
	return !l.removal.IsZero() && !l.announced && time.Since(l.removal) >= noticeLag
}
