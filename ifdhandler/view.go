package ifdhandler

// pcscd sees a swap only if its event thread is told "absent" at least once. Its other threads also ask whether there
// is a card, and we cannot tell who is asking. But only the event thread calls Wait. So a removal is shown until that
// thread has been woken and has called Wait again.

// view is what pcscd can be told of a slot.
type view uint8

const (
	noCard view = iota
	aCard
	noAnswer
)

func (p *presence) view() view {
	switch {
	case p.state.hasCard():
		return aCard
	case p.state == empty && p.unanswered >= maxUnanswered:
		return noAnswer
	}
	return noCard
}

// show returns what pcscd is to be told. Without an event thread, a removal is shown once.
func (p *presence) show() view {
	p.mu.Lock()
	defer p.mu.Unlock()
	v := p.view()
	// Record only the first answer after a wait. A later answer may go to another thread, and the event thread would
	// then never hear of the change.
	if p.awaitsQuestion || !p.hasEventThread {
		p.shown, p.awaitsQuestion = v, false
	}
	if !p.hasEventThread {
		p.apply(waitEnds)
		p.apply(waitBegins)
	}
	return v
}

// showsRemoval reports whether the slot shows as empty whatever the reader's status is, because pcscd has still to see
// a removal.
func (p *presence) showsRemoval() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state == gone || p.state == told
}

// nextCardIsIn reports whether pcscd has just been shown a removal while another card may already be in the slot.
func (p *presence) nextCardIsIn() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state == told && p.lastAnswer != saysAbsent
}

// beginWait records that the event thread starts to wait, and returns what that thread was last told.
func (p *presence) beginWait() view {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hasEventThread = true
	p.apply(waitBegins)
	return p.shown
}

func (p *presence) endWait() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.awaitsQuestion = true
	p.apply(waitEnds)
}

// isWatched reports whether pcscd runs an event thread for the slot.
func (p *presence) isWatched() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.hasEventThread
}

// hasNews reports whether there is a change to tell the event thread. known is what that thread was last told.
func (p *presence) hasNews(known view) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state == gone || p.view() != known
}
