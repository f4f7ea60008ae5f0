package main

import (
	"fmt"
	"slices"

	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/memcard"
)

// plan is a card's memory before and after a write, from address 0 to the file's end.
type plan struct {
	old, next []byte // both are zero before the file's start
	content   hexfile.Content
	covered   int
	leftAlone []area
	omitted   int  // bytes in those areas that differ from the file
	header    bool // bytes 0 to 3 change
}

func newPlan(s *session.Session, content hexfile.Content) (*plan, error) {
	first, end := content[0].Address, content[len(content)-1].End()
	stored, err := readAll(s, first, end-first)
	if err != nil {
		return nil, err
	}
	p := &plan{old: append(make([]byte, first), stored...), content: content, leftAlone: []area{}}
	p.next = slices.Clone(p.old)
	for _, segment := range content {
		p.covered += copy(p.next[segment.Address:], segment.Data)
	}
	return p, nil
}

func (p *plan) differences(within span) []span {
	return spansOf(min(within.end(), len(p.old)), func(address int) bool { return address >= within.Offset && p.old[address] != p.next[address] })
}

// leave keeps an area as it is, and notes that if the file reaches into it.
func (p *plan) leave(a area) {
	if slices.ContainsFunc(p.content, func(s hexfile.Segment) bool { return s.Address < a.end() && s.End() > a.Offset }) {
		p.omitted += countIn(p.differences(a.span))
		copy(p.next[a.Offset:], p.old[a.Offset:min(a.end(), len(p.old))])
		p.leftAlone = append(p.leftAlone, a)
	}
}

// carryOut writes from the end down: a card that is smaller than stated then refuses before anything has changed.
func (p *plan) carryOut(s *session.Session) error {
	var pieces []span
	total := 0
	for _, run := range p.differences(span{Offset: 0, Length: len(p.old)}) {
		for at := run.Offset; at < run.end(); {
			end := min(run.end(), at-at%session.MaxChange+session.MaxChange)
			// Neighbours go in one command; the driver skips the equal bytes between them.
			if last := len(pieces) - 1; last >= 0 && pieces[last].Offset/session.MaxChange == at/session.MaxChange {
				total += end - pieces[last].end()
				pieces[last].Length = end - pieces[last].Offset
			} else {
				pieces, total = append(pieces, span{Offset: at, Length: end - at}), total+end-at
			}
			at = end
		}
	}
	advance := progress("Writing", total, total > 2*session.MaxChange)
	interrupts := holdInterrupts()
	defer interrupts.release()
	for i, piece := range slices.Backward(pieces) {
		err := interrupts.err()
		if err == nil {
			err = s.Write(piece.Offset, p.next[piece.Offset:piece.end()], p.header && piece.Offset < len(memcard.Header{}))
		}
		if err != nil {
			return unfinished(err, pieces[:i+1], pieces[i+1:])
		}
		advance(piece.Length)
	}
	return nil
}

// unfinished says what a write that has failed at the last of the missing pieces leaves on the card.
func unfinished(cause error, missing, written []span) error {
	const again = "Running this again writes what is still missing"
	failed := missing[len(missing)-1]
	switch {
	case len(written) > 0:
		err := fmt.Errorf("%w. The card is half written: %v is new, and %v is not. %s", cause, hull(written), hull(missing), again)
		if codeOf(err) == exitRefused { // which would promise that nothing was changed
			return exitError{code: exitNotWritten, err: err}
		}
		return err
	case codeOf(cause) == exitRefused, codeOf(cause) > exitSignalled:
		return fmt.Errorf("writing %v: %w. Nothing was written", failed, cause)
	}
	return fmt.Errorf("writing %v: %w. The card may be half written there. %s", failed, cause, again)
}

// ranges returns the ranges that the file covers.
func (p *plan) ranges() (spans []span) {
	for _, s := range p.content {
		if last := len(spans) - 1; last >= 0 && spans[last].end() == s.Address {
			spans[last].Length += len(s.Data)
		} else {
			spans = append(spans, span{Offset: s.Address, Length: len(s.Data)})
		}
	}
	return spans
}
