package batch

import (
	"encoding/json"
	"errors"
	"iter"
	"slices"

	"ifdmct/client"
)

// Stage is how far a row has come.
type Stage string

// The stages, in their order.
const (
	Unused   Stage = ""
	Started  Stage = "started"  // a card is being written, and has its mark at Address
	Bound    Stage = "bound"    // that card holds all but perhaps the byte at Address
	Changing Stage = "changing" // its code is that before or after Step
	Done     Stage = "done"
	Outdated Stage = "outdated" // it was done, and Resume has found that the row has changed since
)

// Progress is what must be remembered of a row. It holds no code that can be read without the Batch's Secret.
type Progress struct {
	Stage   Stage   `json:"stage"`
	Address int     `json:"address"` // -1 for none
	Step    int     `json:"step"`
	Card    *Record `json:"card,omitempty"`
}

// Record is what is known of a row's card. Without one, or without its Ranges, the card is known only by the row as it is now, or by Key.
type Record struct {
	ID     string        `json:"id"`
	Key    string        `json:"key"` // of the row, as the card has got it or is getting it
	Ranges []client.Span `json:"ranges,omitempty"`
	Ends   []int         `json:"ends,omitempty"`  // those of the batch's TextEnds at which the card was left blank
	Locks  []client.Span `json:"locks,omitempty"` // once it is Done
	Write  *Write        `json:"write,omitempty"` // while its data is changing

	// SharesID says that another row has had the same ID. It then does not lead to this card, even once that row is the only one left.
	SharesID bool `json:"shares_id,omitempty"`

	// NewCode is the code that the batch has given it, or is giving it. OldCode is kept only meanwhile. Both are encrypted.
	OldCode string `json:"old_code,omitempty"`
	NewCode string `json:"new_code,omitempty"`

	// Marks may have reached other cards, which were pulled before they had got this row. Such a card counts as blank.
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

// endRanges reports that each of some addresses is the end of a range.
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

// isRecorded reports that the record has the card's ranges, locks and code.
func (p Progress) isRecorded() bool { return p.Card != nil && p.Card.Ranges != nil }

// everyProgress yields each row with its progress, and then each of Former with the row -1.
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
