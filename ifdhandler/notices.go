package ifdhandler

import "time"

// noticeLog tells the late notice of a card's own insertion from that of a swap. The two look the same, so it
// keeps track of whether the card was found before the reader had announced it.
type noticeLog struct {
	count     int       // of notices so far, with those that may have been missed
	announced bool      // the last notice said that there is a card, and the reader has not contradicted that since
	ownUntil  time.Time // until when a notice may be that of the card's own insertion; zero if that one has come

	removal      time.Time // of a notice that the card has left, until the reader has been asked
	staleRemoval bool      // the reader has once had the card still powered after such a notice
}

// add notes a notice, and returns the event that it counts as.
// One of a removal that comes before the card's own is older than that, since a reader sends them in order.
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

// addMissed notes that a notice may have been missed. It may have been the card's own, so no later one passes for that.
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

// checked notes an answer of the reader that is newer than every notice, and the state that it has led to.
func (l *noticeLog) checked(answer event, s state) {
	l.announced = l.announced && answer != saysAbsent
	l.staleRemoval = l.staleRemoval || (!l.removal.IsZero() && answer == saysActive && (s == on || s == restarted))
	l.removal = time.Time{}
}

// removalStands reports a notice of a removal that neither the reader nor a later notice has put in doubt within noticeLag.
func (l *noticeLog) removalStands() bool {
	return !l.removal.IsZero() && !l.announced && time.Since(l.removal) >= noticeLag
}
