package ifdhandler

// pcscd sees a swap only if its event thread hears "absent" at least once, and its other threads ask too.
// So a removal is shown until that thread, the only one that waits, has been woken and has come back to wait again.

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
	// A later answer may be another thread's, and the event thread would never hear of what it has found.
	if p.awaitsQuestion || !p.hasEventThread {
		p.shown, p.awaitsQuestion = v, false
	}
	if !p.hasEventThread {
		p.apply(waitEnds)
		p.apply(waitBegins)
	}
	return v
}

// showsRemoval reports that the slot shows as empty, whatever the reader would say.
func (p *presence) showsRemoval() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state == gone || p.state == told
}

// nextCardIsIn reports that pcscd has just heard of a removal, and that the slot has not been found empty.
func (p *presence) nextCardIsIn() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state == told && p.lastAnswer != saysAbsent
}

// beginWait returns what the event thread knows as it starts to wait.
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

// isWatched reports that there is an event thread.
func (p *presence) isWatched() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.hasEventThread
}

// hasNews reports whether there is something to tell an event thread.
func (p *presence) hasNews(known view) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state == gone || p.view() != known
}
