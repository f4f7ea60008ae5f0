package batch

import (
	"encoding/json"
	"errors"
	"iter"
	"slices"

	"ifdmct/client"
)

// Stage says how far the work on a row has come.
type Stage string

// The stages, in their order.
const (
	Unused   Stage = ""
	Started  Stage = "started"  // a card is being written, and has its mark at Address
	Bound    Stage = "bound"    // the card holds the row's data, except perhaps for the byte at Address
	Changing Stage = "changing" // the card's code is being changed, and Step may or may not have been taken
	Done     Stage = "done"
	Outdated Stage = "outdated" // the card was done, but Resume has found that the row has changed since
)

// Progress is what must be saved about a row. The codes in it are encrypted with the Batch's Secret.
type Progress struct {
	Stage   Stage   `json:"stage"`
	Address int     `json:"address"` // the address of the mark, or -1 if there is no mark
	Step    int     `json:"step"`
	Card    *Record `json:"card,omitempty"`
}

// Record is what is known about a row's card. If a Progress has no Record, or the Record has no Ranges, the card can be recognised
// only by the row's present data, or by Key.
type Record struct {
	ID     string        `json:"id"`
	Key    string        `json:"key"` // the Row.Key of the data that the card has, or is getting
	Ranges []client.Span `json:"ranges,omitempty"`
	Ends   []int         `json:"ends,omitempty"`  // the addresses in Batch.TextEnds at which the card was left blank
	Locks  []client.Span `json:"locks,omitempty"` // the ranges that were protected; set once the card is Done
	Write  *Write        `json:"write,omitempty"` // set only while the card's data is being changed

	// SharesID says that another row has had the same ID. Resume then does not find this card by its ID, even when only one row with
	// that ID is left.
	SharesID bool `json:"shares_id,omitempty"`

	// NewCode is the code that the batch has given the card, or is giving it. OldCode is kept only during the change. Both are
	// encrypted.
	OldCode string `json:"old_code,omitempty"`
	NewCode string `json:"new_code,omitempty"`

	// Marks lists stray marks: marks that may have been written to cards which do not belong to this row, because they were pulled too
	// early or the row was freed. A card that has only such a mark counts as blank.
	Marks []Mark `json:"marks,omitempty"`
}

// UnmarshalJSON refuses a record that no batch could have saved.
func (r *Record) UnmarshalJSON(text []byte) error {
	type fields Record
	if err := json.Unmarshal(text, (*fields)(r)); err != nil {
		return err
	}
	isOffCard := func(m Mark) bool { return !onSomeCard([]client.Span{m.span()}) }
	if !onSomeCard(r.Ranges) || slices.ContainsFunc(r.Marks, isOffCard) || !endRanges(r.Ends, r.Ranges) || (r.Write != nil && (r.Ranges == nil || !r.Write.isSound())) {
		return errors.New("the record of a card is damaged")
	}
	return nil
}

// onSomeCard reports whether ranges are in ascending order, do not overlap, and have plausible addresses.
func onSomeCard(ranges []client.Span) bool {
	const beyondAnyCard = 1 << 22
	end := 0
	for _, s := range ranges {
		if s.Offset < end || s.Length < 1 || s.Length > beyondAnyCard-s.Offset {
			return false
		}
		end = s.End()
	}
	return true
}

// endRanges reports whether every address in ends is the end of one of the ranges.
func endRanges(ends []int, ranges []client.Span) bool {
	return !slices.ContainsFunc(ends, func(end int) bool {
		return !slices.ContainsFunc(ranges, func(s client.Span) bool { return s.End() == end })
	})
}

func (p Progress) record() Record {
	if p.Card == nil {
		return Record{}
	}
	return *p.Card
}

// isRecorded reports whether there is a full record, with the card's ranges, protection and code. Earlier releases saved less.
func (p Progress) isRecorded() bool { return p.Card != nil && p.Card.Ranges != nil }

// everyProgress yields the index and the progress of each row. It then yields each progress in Former, with the index -1.
func (b *Batch) everyProgress() iter.Seq2[int, *Progress] {
	return func(yield func(int, *Progress) bool) {
		for row := range b.Progress {
			if !yield(row, &b.Progress[row]) {
				return
			}
		}
		for i := range b.Former {
			if !yield(-1, &b.Former[i]) {
				return
			}
		}
	}
}
