package ifdhandler

import (
	"context"
	"sync"
	"time"

	"ifdmct/internal/driver/safe"
)

const (
	// noticeLag is the longest time that we expect a reader to take to send a notice.
	noticeLag = time.Second
	// After maxUnanswered failed status queries in a row, the card counts as lost.
	maxUnanswered = 3
)

// presence runs a slot's state machine: it turns reports into events, and carries out the actions. Unlike the slot's
// lock, its lock is never held for long.
type presence struct {
	alive       context.Context // is cancelled when the slot is closed
	powersCards bool            // the reader powers a new card by itself
	wake        chan struct{}   // tells the event thread that the slot has changed, or that the reader must be asked

	mu      sync.Mutex
	state   state
	entered time.Time       // when the state began
	card    context.Context // is cancelled when the card leaves; nil while there is no card
	endCard context.CancelCauseFunc
	notices noticeLog

	questionDue bool // the reader must be asked for its status
	lastAnswer  event
	unanswered  int // the number of status queries that have failed in a row

	shown          view // what pcscd was told first after its event thread's last wait
	awaitsQuestion bool // the event thread has woken, and pcscd has not yet asked whether there is a card
	hasEventThread bool
}

func newPresence(alive context.Context, powersCards bool) *presence {
	return &presence{alive: alive, powersCards: powersCards, wake: make(chan struct{}, 1), questionDue: true}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// report applies an event that the card or the slot has seen.
func (p *presence) report(e event) action {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.apply(e)
}

func (p *presence) apply(e event) action {
	// The end of noticeLag is checked only when another event comes, so that no timer has to wake the machine.
	if e != lagOver && p.state == restarted && time.Since(p.entered) >= noticeLag {
		p.apply(lagOver)
	}
	to, todo := next(p.state, e, p.powersCards)
	if to != p.state {
		p.state, p.entered = to, time.Now()
	}
	switch todo {
	case ask:
		p.questionDue = true
		signal(p.wake)
	case beginCard:
		p.card, p.endCard = context.WithCancelCause(p.alive)
		p.notices.cardFound()
		signal(p.wake)
	case endCard:
		p.endCard(ErrNoCard)
		p.card, p.questionDue = nil, p.questionDue || e != saysAbsent
		p.notices.cardEnded()
		signal(p.wake)
	case nothing, detectAgain:
	}
	return todo
}

// moved handles a notice from the reader.
func (p *presence) moved(present bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.apply(p.notices.add(present))
	if !present && p.card != nil {
		time.AfterFunc(noticeLag, safe.Callback(p.believeRemoval))
	}
}

// believeRemoval ends the card if a notice of its removal has gone unchecked for noticeLag. That happens when a long
// call holds the slot, so that nobody can ask the reader. Ending the card ends that call too.
func (p *presence) believeRemoval() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.notices.removalStands() {
		p.apply(lost)
	}
}

// missed handles something that may have hidden a notice. Pass lost as e if not even the reader's status could rule out
// a swap, and notice otherwise.
func (p *presence) missed(e event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.notices.addMissed()
	p.apply(e)
	p.apply(recheck) // a card may also have come
}

// question is a status query in progress. It holds the number of notices that came before it.
type question int

// asking is called before the reader is asked.
func (p *presence) asking() question {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.questionDue = false
	return question(p.notices.count)
}

// answered handles the reader's answer to a status query. It reports false if a notice has come since the query began,
// because the answer may then be out of date.
func (p *presence) answered(q question, answer event) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unanswered, p.lastAnswer = 0, answer
	if q != question(p.notices.count) {
		if answer == saysAbsent {
			p.apply(lost) // whatever is in the slot now, the slot has been empty, so the old card has left
		}
		return false
	}
	p.apply(answer)
	p.notices.checked(answer, p.state)
	return true
}

// notAnswered handles a status query that has failed.
func (p *presence) notAnswered() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.apply(recheck)
	p.unanswered++
	// If we returned an error, pcscd would power the card up again without telling the programs that use it. So we show
	// a removal first.
	if p.unanswered >= maxUnanswered {
		p.apply(lost)
	}
}

// mustAsk reports whether the reader must be asked for its status, because something has happened since its last
// answer.
func (p *presence) mustAsk() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.questionDue || p.state == suspect
}

// mustAskNow is like mustAsk, but for the event thread. It reports false after a failed query, so that the thread waits
// for its next poll before it asks again.
func (p *presence) mustAskNow() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.questionDue && p.unanswered == 0
}

// current returns the card's context, or nil if there is no card.
func (p *presence) current() context.Context {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.card
}

// sawStaleRemoval reports whether the reader has ever announced a removal that proved to be out of date.
func (p *presence) sawStaleRemoval() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.notices.staleRemoval
}
