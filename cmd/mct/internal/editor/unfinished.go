package editor

import (
	"fmt"
	"slices"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
)

// After a write has been interrupted, the snapshot no longer says what the card holds. So the next write includes the same bytes
// again, with the values that the screen shows by then, even where the edits have been undone.

// unfinishedWrite is a write that has left its card half written.
type unfinishedWrite struct {
	cause          error
	before         []byte // the card's memory before the write
	covered        []client.Span
	mayHaveChanged []client.Span
}

// union puts spans in order, and joins those that touch.
func (m *model) union(spans []client.Span) []client.Span {
	return client.Span{Length: len(m.data)}.Where(func(address int) bool { return client.Covers(spans, address) })
}

// reviewedCardHolds reports whether the reviewed card holds memory, outside the spans apartFrom. It also ignores the error counter and
// the code, because a pull can cost a try.
func (m *model) reviewedCardHolds(memory []byte, apartFrom []client.Span) bool {
	for address, b := range m.review.Memory {
		if b != memory[address] && m.Kinds[address]&Secret == 0 && !client.Covers(apartFrom, address) {
			return false
		}
	}
	return true
}

// fitsReviewedCard reports whether the reviewed card could be the one that u has left half written.
func (m *model) fitsReviewedCard(u unfinishedWrite) bool {
	return m.reviewedCardHolds(u.before, m.spans(unsure))
}

// describeOtherCard warns that the reviewed card may not be the card that was read, and says how their data compares. It returns "" if
// the card has stayed in the reader.
func (m *model) describeOtherCard() string {
	switch {
	case m.review.Insertion == m.insertion:
		return ""
	case slices.ContainsFunc(m.unfinished, m.fitsReviewedCard):
		return "A card was inserted while you edited. It looks like the half-written one, but may be another card."
	case m.reviewedCardHolds(m.Memory, nil):
		return "A card was inserted while you edited. It holds the same data as before, but may be another card."
	}
	return "A card was inserted while you edited. It holds OTHER DATA than the card that was read."
}

func (m *model) noteUnfinished(cause error, mayHaveChanged []client.Span) {
	u := unfinishedWrite{cause: cause, before: m.review.Memory, mayHaveChanged: mayHaveChanged}
	for _, edit := range m.review.Edits {
		u.covered = append(u.covered, edit.Span())
	}
	m.unfinished = append(m.unfinished, u)
	m.markUnfinished()
}

// noteFinished is called after a successful write. It marks unfinished writes as finished, but only those that could have been to this
// card.
func (m *model) noteFinished() {
	m.unfinished = slices.DeleteFunc(m.unfinished, func(u unfinishedWrite) bool {
		fits := m.fitsReviewedCard(u)
		if fits {
			m.finished = append(m.finished, u.covered...)
		}
		return fits
	})
}

func (m *model) markUnfinished() {
	for _, u := range m.unfinished {
		m.mark(u.covered, due)
		m.mark(u.mayHaveChanged, unsure)
	}
}

func (m *model) unfinishedWarning() string {
	if len(m.unfinished) == 0 {
		return ""
	}
	return fmt.Sprintf("A write is unfinished: %s may have changed.", display.Summarise(m.spans(unsure)))
}
