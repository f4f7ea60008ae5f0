package batch

import (
	"slices"

	"ifdmct/client"
	"ifdmct/internal/twice"
)

// Mark is a byte that stands in for a row's own while its card is in work.
type Mark struct {
	Address int  `json:"address"`
	Value   byte `json:"value"`
}

func (m Mark) span() client.Span { return client.Span{Offset: m.Address, Length: 1} }

// Write is a change of a card's data in three steps: the mark, all other bytes, and the mark's own place.
type Write struct {
	Ranges []client.Span `json:"ranges"`
	Old    []byte        `json:"old"` // the bytes of all the ranges, in one piece
	New    []byte        `json:"new"`
	Mark   Mark          `json:"mark"`
}

func (w *Write) isSound() bool {
	return onSomeCard(w.Ranges) && len(w.Old) == size(w.Ranges) && len(w.New) == len(w.Old) && w.markPlace() >= 0
}

// cell is what a card may hold at an address: a byte on its way from one value to another, or one that stays.
type cell struct {
	address  int
	from, to byte
}

// trialValue is what the driver may first put into a byte of an I2C card that is to be erased, to see that its writes arrive.
const trialValue = 0x00

// admits follows the chips, which first set all bits of a byte, and then clear some.
func (c cell) admits(value byte) bool {
	if c.from == c.to {
		return value == c.to
	}
	return value&c.from == c.from || value&c.to == c.to || (c.to == client.Erased && value == trialValue)
}

func (c cell) overlaps(other cell) bool {
	bothChange := c.from != c.to && other.from != other.to // so both may be erased
	return bothChange || (c.from == c.to && other.admits(c.to)) || (other.from == other.to && c.admits(other.to))
}

// state is a set of contents that a card may have. Its first cell is the mark's, which rules most cards out at once.
type state []cell

// admits takes an address for which the content has no byte as fitting.
func (s state) admits(content func(address int) (value byte, ok bool)) bool {
	for _, c := range s {
		if value, ok := content(c.address); ok && !c.admits(value) {
			return false
		}
	}
	return true
}

func (s state) overlaps(other state) bool {
	theirs := map[int]cell{}
	for _, c := range other {
		theirs[c.address] = c
	}
	return !slices.ContainsFunc(s, func(c cell) bool {
		their, shared := theirs[c.address]
		return shared && !c.overlaps(their)
	})
}

// between is the state with a value in the mark's place, and the other bytes on their way.
func (w *Write) between(from, to []byte, inPlace byte) state {
	s := state{{address: w.Mark.Address, from: inPlace, to: inPlace}}
	for place, address := range places(w.Ranges) {
		if address != w.Mark.Address {
			s = append(s, cell{address: address, from: from[place], to: to[place]})
		}
	}
	return s
}

// markPlace returns the index of the mark's byte in Old and New, or -1.
func (w *Write) markPlace() int {
	for place, address := range places(w.Ranges) {
		if address == w.Mark.Address {
			return place
		}
	}
	return -1
}

// states returns all that the write can leave on a card that is pulled: first the card as it was, and last as it is to be.
func (w *Write) states() []state {
	place := w.markPlace()
	old, next, mark := w.Old[place], w.New[place], w.Mark.Value
	// A byte is erased on its way only if it must gain a bit. If that leaves a blank card, nothing can tell whose it is.
	erased := func(content []byte, from, to byte) []state {
		if to&^from == 0 || twice.Uniform(slices.Concat(content[:place], []byte{client.Erased}, content[place+1:]), client.Erased) {
			return nil
		}
		return []state{w.between(content, content, client.Erased)}
	}
	var tried []state
	if next == client.Erased {
		tried = []state{w.between(w.New, w.New, trialValue)}
	}
	return slices.Concat(
		[]state{w.between(w.Old, w.Old, old)}, erased(w.Old, old, mark),
		[]state{w.between(w.Old, w.New, mark)}, erased(w.New, mark, next), tried,
		[]state{w.between(w.New, w.New, next)},
	)
}

// canLeave reports whether a card could be the one that this write has gone to.
func (w *Write) canLeave(v view) bool {
	return slices.ContainsFunc(w.states(), func(s state) bool { return s.admits(v.at) })
}
