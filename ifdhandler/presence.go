package ifdhandler

import (
	"context"
	"sync"
	"time"
)

const (
	// noticeLag is the longest that a notice is taken to wait in a reader.
	noticeLag = time.Second
	// After maxUnanswered failed status queries in a row, the card counts as lost.
	maxUnanswered = 3
)

// presence runs a slot's state machine: it turns reports into events, and carries out the actions.
// Unlike the slot, it is never locked for long.
type presence struct {
	alive       context.Context // of the slot
	powersCards bool            // the reader does, by itself
	wake        chan struct{}   // tells the event thread that there is news, or a question to ask

	mu      sync.Mutex
	state   state
	entered time.Time       // when the state began
	card    context.Context // ends when the card leaves; nil while there is none
	endCard context.CancelCauseFunc
	notices noticeLog

	questionDue bool
	lastAnswer  event
	unanswered  int // status queries in a row

	shown          view // to pcscd, first thing after its event thread's last wait
	awaitsQuestion bool // that thread has woken, and nothing has been shown since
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

// report takes an event of the card or the slot.
func (p *presence) report(e event) action {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.apply(e)
}

func (p *presence) apply(e event) action {
	// Time is looked at only when it matters, so that no timer has to wake the machine.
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

// moved takes a reader's notice.
func (p *presence) moved(present bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.apply(p.notices.add(present))
	if !present && p.card != nil {
		time.AfterFunc(noticeLag, p.believeRemoval)
	}
}

// believeRemoval ends a call that has kept anybody from asking whether the card has really left.
func (p *presence) believeRemoval() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.notices.removalStands() {
		p.apply(lost)
	}
}

// missed takes something that may have hidden a notice. e is notice, or lost if not even the reader's status could rule a swap out.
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

// answered takes the reader's answer. It reports false for one that a notice has overtaken, which may be out of date.
func (p *presence) answered(q question, answer event) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unanswered, p.lastAnswer = 0, answer
	if q != question(p.notices.count) {
		if answer == saysAbsent {
			p.apply(lost) // whatever is in the slot now, it was empty
		}
		return false
	}
	p.apply(answer)
	p.notices.checked(answer, p.state)
	return true
}

// notAnswered takes a failed query.
func (p *presence) notAnswered() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.apply(recheck)
	p.unanswered++
	// After an error, pcscd powers the card up again without telling those who use it. So a removal is shown first.
	if p.unanswered >= maxUnanswered {
		p.apply(lost)
	}
}

// mustAsk reports that something has happened since the reader last answered.
func (p *presence) mustAsk() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.questionDue || p.state == suspect
}

// mustAskNow is mustAsk for the event thread, which leaves a pause after a failed query.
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

// sawStaleRemoval reports that a notice of a removal has proved to be an old one.
func (p *presence) sawStaleRemoval() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.notices.staleRemoval
}
