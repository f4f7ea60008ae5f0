package ifdhandler

import (
	"context"
	"sync"
	"time"
)

// presence is what is known of a card's being in a slot. Unlike the slot, it is never locked for long.
//
// pcscd sees a swap only if its event thread hears "absent" at least once, and
// other threads ask too. So a removal is latched until that thread, the only
// one that waits, has been woken and has come back to wait again.
type presence struct {
	wake chan struct{}

	mu       sync.Mutex
	upToDate bool // no event or failure has come since the reader was asked
	cardOff  bool // the card has been tried and is off, so only an event can reveal a swap
	latch    latch
	waited   bool // there is an event thread

	notices          int       // of changes, so far
	removalNoticed   time.Time // when a notice said that the card had left; zero once the reader has been asked
	insertionNoticed bool      // a later notice has said that there is a card

	card    context.Context // ends when the card leaves; nil while there is none
	endCard context.CancelCauseFunc
}

type latch uint8

const (
	settled   latch = iota
	removed         // the event thread has not been woken yet
	announced       // it has, and is about to ask
)

func newPresence() *presence { return &presence{wake: make(chan struct{}, 1)} }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// markStale makes the next question go to the reader.
func (p *presence) markStale() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.upToDate = false
	signal(p.wake)
}

// noticeLag is the longest that a notice is taken to wait in a reader.
const noticeLag = time.Second

// moved takes a notice that a card has come or gone as a reason to ask, since it may be an old one.
func (p *presence) moved(present bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.notices++
	p.insertionNoticed = present
	switch {
	case p.cardOff:
		p.removeLocked()
	case !present && p.card != nil && p.removalNoticed.IsZero():
		p.removalNoticed = time.Now()
		time.AfterFunc(noticeLag, p.acceptRemovalNotice)
	}
	p.upToDate = false
	signal(p.wake)
}

// acceptRemovalNotice ends a call that has kept anybody from asking whether the card has really left.
func (p *presence) acceptRemovalNotice() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.removalNoticed.IsZero() && !p.insertionNoticed && time.Since(p.removalNoticed) >= noticeLag {
		p.removeLocked()
	}
}

// noticeCount lets a caller see whether a notice has come meanwhile.
func (p *presence) noticeCount() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.notices
}

// hasUncheckedNotice reports a notice of a removal that has not been checked yet.
func (p *presence) hasUncheckedNotice() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.removalNoticed.IsZero()
}

// remove ends the card's time in the slot, and with it any call that is using it.
func (p *presence) remove() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.removeLocked()
}

func (p *presence) removeLocked() {
	if p.card != nil {
		p.endCard(ErrNoCard)
		p.card, p.cardOff, p.upToDate, p.latch = nil, false, false, removed
		p.removalNoticed = time.Time{}
		signal(p.wake)
	}
}

// insert notes a card, and reports whether it is new.
func (p *presence) insert(parent context.Context) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.card != nil {
		return false
	}
	p.card, p.endCard = context.WithCancelCause(parent)
	return true
}

func (p *presence) setCardOff(cardOff bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cardOff = cardOff && p.card != nil
}

// known returns the card's context, or nil if there is no card, and whether that is still current.
func (p *presence) known() (card context.Context, current bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.card, p.upToDate
}

// asking is called before the reader is asked, so that an event during the question still counts.
// It returns when a notice said that the card had left, if one has.
func (p *presence) asking() (removalNoticed time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	removalNoticed, p.removalNoticed, p.upToDate = p.removalNoticed, time.Time{}, true
	return removalNoticed
}

// unanswered takes asking back, without waking anybody to ask again.
func (p *presence) unanswered() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.upToDate = false
}

// latched reports a removal that must be shown. Without an event thread, it is shown once.
func (p *presence) latched() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	latched := p.latch != settled
	if !p.waited {
		p.latch = settled
	}
	return latched
}

// beginWait reports whether the event thread must ask again at once.
func (p *presence) beginWait() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waited = true
	if p.latch == announced {
		p.latch = settled
		return true
	}
	return p.latch == removed
}

func (p *presence) endWait() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.latch == removed {
		p.latch = announced
	}
}

// pending reports whether a wake-up still has something to tell.
func (p *presence) pending() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.upToDate || p.latch != settled
}
