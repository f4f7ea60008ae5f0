package main

import (
	"fmt"
	"slices"

	"ifdmct/cmd/mct/internal/client"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/protocols/memcard"
)

// plan is a card's memory before and after a write, from address 0 to the file's end.
type plan struct {
	old, next []byte // both are zero before the file's start
	content   hexfile.Content
	covered   int
	leftAlone []area
	header    bool // bytes 0 to 3 change
}

func newPlan(s *client.Session, content hexfile.Content) (*plan, error) {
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
		copy(p.next[a.Offset:], p.old[a.Offset:min(a.end(), len(p.old))])
		p.leftAlone = append(p.leftAlone, a)
	}
}

// carryOut writes from the end down: a card that is smaller than stated then refuses before anything has changed.
func (p *plan) carryOut(s *client.Session) error {
	var pieces []span
	total := 0
	for _, run := range p.differences(span{0, len(p.old)}) {
		for at := run.Offset; at < run.end(); {
			end := min(run.end(), at-at%client.MaxChange+client.MaxChange)
			// Neighbours go in one command; the driver skips the equal bytes between them.
			if last := len(pieces) - 1; last >= 0 && pieces[last].Offset/client.MaxChange == at/client.MaxChange {
				total += end - pieces[last].end()
				pieces[last].Length = end - pieces[last].Offset
			} else {
				pieces, total = append(pieces, span{at, end - at}), total+end-at
			}
			at = end
		}
	}
	advance := progress("Writing", total, total > 2*client.MaxChange)
	for _, piece := range slices.Backward(pieces) {
		if err := s.Write(piece.Offset, p.next[piece.Offset:piece.end()], p.header && piece.Offset < len(memcard.Header{})); err != nil {
			return fmt.Errorf("writing %v: %w. Running this again writes what is still missing", piece, err)
		}
		advance(piece.Length)
	}
	return nil
}
