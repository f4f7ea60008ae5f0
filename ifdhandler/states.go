package ifdhandler

// The presence state machine. docs/presence.md shows it as a table.

// state is what we know about the presence of a card in a slot.
type state uint8

const (
	empty      state = iota
	untried          // there is a card, which we have never powered
	starting         // it is being powered up for the first time
	disturbed        // a notice came during that power-up, so the result of detection may be a mix of two cards
	on               // it is powered
	suspect          // it was on when a notice came. Nothing is sent to it until the reader has been asked
	off              // it has been powered down, or its power-up has failed
	restarting       // it is being powered up again
	restarted        // it was restarted less than noticeLag ago. We may have powered another card, whose notice is still on its way
	gone             // it has left, or may have. The slot shows as empty until pcscd's event thread has seen that
	told             // the event thread has been woken, and is about to ask whether there is a card
)

// hasCard reports whether the slot shows as occupied in state s.
func (s state) hasCard() bool { return s != empty && s != gone && s != told }

// event is something that the reader, the card or pcscd has done.
type event uint8

const (
	notice    event = iota // the reader says that a card has come or gone. Anything that may have hidden a notice counts as one too
	ownNotice              // a notice that may be of the card's own insertion, since the card was found before it was announced
	recheck                // any other reason to ask the reader, such as a failed call

	saysAbsent // this and the next two are the reader's answers to a status query
	saysInactive
	saysActive

	powerUp     // we are about to power or reset the card
	detected    // its first power-up has found out what it is
	poweredUp   // a power-up has succeeded
	cycledUp    // like poweredUp, but for a memory card, whose detection cuts the power several times
	poweredDown // we switch it off, or a power-up has failed
	lagOver     // noticeLag has passed since it was restarted
	lost        // its state is lost, or we cannot tell whether it is the same card

	waitEnds   // pcscd's event thread has returned from Wait
	waitBegins // it has called Wait again
)

// action is what must be done on the way to the next state.
type action uint8

const (
	nothing     action = iota
	ask                // ask the reader for its status before the card is used again
	beginCard          // start a new card, about which nothing is known
	endCard            // forget the card, and end any call that is using it
	detectAgain        // detect the card again from the start
)

// next is the state machine. If a state does not list an event, that event leaves the state as it is.
//
// A reader switches its contacts off when a card leaves. So the status "active" proves that a card which we powered is
// still the same card. That proof fails once we have powered the slot again. It also fails if powersCards is set, which
// means that the reader powers a new card by itself.
func next(s state, e event, powersCards bool) (state, action) {
	if s.hasCard() && (e == saysAbsent || e == lost) {
		return gone, endCard
	}
	switch s {
	case empty:
		if e == saysInactive || e == saysActive {
			return untried, beginCard
		}
	case untried:
		if e == powerUp {
			return starting, nothing
		}
	case starting:
		switch e {
		case notice, ownNotice:
			return disturbed, ask
		case poweredUp:
			return on, nothing
		case cycledUp:
			return restarted, nothing
		case poweredDown:
			return off, nothing
		}
	case disturbed:
		switch e {
		case detected:
			return starting, detectAgain
		case poweredUp, cycledUp:
			return suspect, ask
		case poweredDown:
			return off, ask
		}
	case on:
		switch {
		case e == notice && powersCards, e == saysInactive:
			return gone, endCard
		case e == notice, e == ownNotice:
			return suspect, ask
		case e == powerUp:
			return restarting, nothing
		case e == poweredDown:
			return off, nothing
		}
	case suspect:
		switch {
		case e == notice && powersCards, e == saysInactive, e == powerUp, e == poweredDown:
			return gone, endCard
		case e == saysActive:
			return on, nothing
		}
	case off:
		switch e {
		case notice:
			return gone, endCard
		case powerUp:
			return restarting, nothing
		}
	case restarting:
		switch e {
		case notice:
			return gone, endCard
		case poweredUp, cycledUp:
			return restarted, nothing
		case poweredDown:
			return off, nothing
		}
	case restarted:
		switch e {
		case notice, saysInactive:
			return gone, endCard
		case lagOver:
			return on, nothing
		case powerUp:
			return restarting, nothing
		case poweredDown:
			return off, nothing
		}
	case gone:
		if e == waitEnds {
			return told, nothing
		}
	case told:
		if e == waitBegins {
			return empty, ask
		}
	}
	if e == notice || e == ownNotice || e == recheck {
		return s, ask
	}
	return s, nothing
}
