package batch

import (
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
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
	Ends   []int         `json:"ends,omitempty"` // of those Ranges after which the card is blank
}

func (w *Write) isSound() bool {
	return onSomeCard(w.Ranges) && endRanges(w.Ends, w.Ranges) && len(w.Old) == size(w.Ranges) && len(w.New) == len(w.Old) && w.markPlace() >= 0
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
	// A byte is erased on its way only if it must gain a bit. If that leaves at most a header, nothing can tell whose the card is.
	erased := func(content []byte, from, to byte) []state {
		s := w.between(content, content, client.Erased)
		isData := func(c cell) bool { return c.to != client.Erased && c.address >= len(memcard.Header{}) }
		if to&^from == 0 || !slices.ContainsFunc(s, isData) {
			return nil
		}
		return []state{s}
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
	return slices.ContainsFunc(w.states(), v.isIn)
}
