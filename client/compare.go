package client

import (
	"context"
	"errors"
	"slices"
)

// Comparison says how a card differs from some content.
type Comparison struct {
	Ranges      []Span   // the addresses that the content covers
	Differences []Change // in each, Old is what the card holds and New is the content
	LeftOut     []Area   // not compared: the error counter and the code, which a closed card hides
	// MayBeHidden warns that there are no Differences, but that the card is closed and reads as blank. Some chips hide
	// their data until they get the code, so the card may still differ from the content.
	MayBeHidden bool
}

// Compare reads the addresses that content covers, and reports where the card differs. It needs no code. If the card is
// still Silent after the read, Compare returns [ErrSilent].
func (c *Card) Compare(ctx context.Context, content []Segment) (Comparison, error) {
	p, err := c.overlay(content, c.Type.Size, func(s Span) ([]byte, error) { return c.Read(ctx, s) })
	if err != nil {
		return Comparison{}, err
	}
	if c.Silent {
		return Comparison{}, ErrSilent
	}
	for _, a := range c.SecurityAreas() {
		p.leave(a)
	}
	found := Comparison{Ranges: p.Ranges, Differences: p.changes(), LeftOut: p.LeftAlone}
	if len(found.Differences) == 0 {
		found.MayBeHidden, err = c.mayHideData(Extent(p.Ranges))
	}
	return found, err
}

// overlay reads the range that content covers, and returns a plan to replace those bytes with content. It does not yet
// check whether the bytes may be changed.
func (c *Card) overlay(content []Segment, size int, read func(Span) ([]byte, error)) (*Plan, error) {
	covered := make([]bool, size)
	for _, s := range content {
		if err := c.check(s.Span(), size); err != nil {
			return nil, err
		}
		for i := range s.Data {
			covered[s.Offset+i] = true
		}
	}
	p := &Plan{Ranges: Span{Length: size}.Where(func(address int) bool { return covered[address] })}
	if len(p.Ranges) == 0 {
		return nil, errors.New("the content holds no bytes")
	}
	whole := Extent(p.Ranges)
	stored, err := read(whole)
	if err != nil {
		return nil, err
	}
	p.old = append(make([]byte, whole.Offset), stored...)
	p.next = slices.Clone(p.old)
	for _, s := range content {
		copy(p.next[min(s.Offset, whole.End()):], s.Data)
	}
	return p, nil
}
