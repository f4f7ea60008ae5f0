package client

import (
	"context"
	"errors"
	"slices"
)

// Comparison says how a card differs from some content.
type Comparison struct {
	Ranges      []Span   // that the content covers
	Differences []Change // Old is the card's, and New the content's
	LeftOut     []Area   // an error counter and a code, which a closed card hides
	// MayBeHidden is a comparison without Differences, of a card that shows no data. It may do so only once it has its code.
	MayBeHidden bool
}

// Compare reads the card where content lies. No code is needed. A card that stays Silent gives ErrSilent.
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

// overlay lays content over what read gives, and returns that as a plan with no restrictions yet.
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
