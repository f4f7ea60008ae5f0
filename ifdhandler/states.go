package ifdhandler

// The presence state machine. docs/presence.md shows it as a table.

// state is what is known of a card's being in a slot.
type state uint8

const (
	empty      state = iota
	untried          // there is a card, which we have never powered
	starting         // it is being powered up for the first time
	disturbed        // a notice has come meanwhile, so what has been detected may be a mix of two cards
	on               // it is powered
	suspect          // it was on when a notice came. Nothing goes to it until the reader has been asked
	off              // it has been powered down, or its power-up has failed
	restarting       // it is being powered up again
	restarted        // that was less than noticeLag ago, so we may have powered another card, whose notice is on its way
	gone             // it has left, or may have. The slot shows as empty until pcscd's event thread has seen that
	told             // that thread has been woken, and is about to ask
)

// hasCard reports a state in which the slot shows as occupied.
func (s state) hasCard() bool { return s != empty && s != gone && s != told }

// event is something that the reader, the card or pcscd has done.
type event uint8

const (
	notice    event = iota // that a card has come or gone. Whatever may have hidden a notice counts as one
	ownNotice              // one that was still to come when the card was found, and so may be of its own insertion
	recheck                // any other reason to ask the reader, such as a failed call

	saysAbsent // the reader's answers
	saysInactive
	saysActive

	powerUp     // we are about to power or reset the card
	detected    // its first power-up has found out what it is
	poweredUp   // a power-up has succeeded
	cycledUp    // likewise, for a memory card, whose detection cuts the power several times
	poweredDown // we switch it off, or a power-up has failed
	lagOver     // noticeLag has passed since it was restarted
	lost        // its state is lost, or we cannot tell whether it is the same card

	waitEnds // of pcscd's event thread
	waitBegins
)

// action is what must be done on the way to the next state.
type action uint8

const (
	nothing     action = iota
	ask                // the reader, before the card is used again
	beginCard          // with nothing known of it
	endCard            // and any call that is using it
	detectAgain        // from the start
)

// next is the state machine. An event that a state does not list leaves it as it is.
//
// A reader switches its contacts off when a card leaves, so "active" proves that a card which we powered is still the
// same one. That proof fails once we have powered the slot again, and on a reader that powersCards by itself.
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
