package batch

import (
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// Mark is a temporary value for one byte of a row. It identifies the card while the row's other bytes are being written.
type Mark struct {
	Address int  `json:"address"`
	Value   byte `json:"value"`
}

func (m Mark) span() client.Span { return client.Span{Offset: m.Address, Length: 1} }

// Write describes a change of a card's data, which is made in three steps. The mark is written first, then all other bytes, and
// last the row's own value in place of the mark.
type Write struct {
	Ranges []client.Span `json:"ranges"`
	Old    []byte        `json:"old"` // the bytes of all the ranges, in one piece
	New    []byte        `json:"new"`
	Mark   Mark          `json:"mark"`
	Ends   []int         `json:"ends,omitempty"` // the end of each range that is followed by a blank byte on the card
}

func (w *Write) isSound() bool {
	return onSomeCard(w.Ranges) && endRanges(w.Ends, w.Ranges) && len(w.Old) == size(w.Ranges) && len(w.New) == len(w.Old) && w.markPlace() >= 0
}

// between returns the state in which the mark's address holds inPlace, and every other byte is somewhere between its values in
// from and to.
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

// states returns every state in which a pull can leave the card. The first is the card before the write, and the last is the
// finished card.
func (w *Write) states() []state {
	place := w.markPlace()
	old, next, mark := w.Old[place], w.New[place], w.Mark.Value
	// The chip erases the marked byte before it writes it only if a bit must change from 0 to 1. If the card then holds nothing but a
	// header, its row cannot be told from its content, so that state is left out.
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

// canLeave reports whether this write could have left a card as the view shows it.
func (w *Write) canLeave(v view) bool {
	return slices.ContainsFunc(w.states(), v.isIn)
}
