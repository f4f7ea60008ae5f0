package client

import (
	"bytes"
	"context"

	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

// Erased is the value of a byte that holds nothing.
const Erased = 0xFF

// factoryEnd ends the bytes in which the maker of an SLE card leaves its data.
const factoryEnd = 32

func erased(n int) []byte { return bytes.Repeat([]byte{Erased}, n) }

// UserData returns the card without its header, an SLE card's first 32 bytes, and its counter and code.
func (c *Card) UserData() Span {
	start := 0
	switch {
	case c.Type.Bus == memcard.TwoWire, c.Type.Bus == memcard.ThreeWire:
		start = factoryEnd
	case c.HasHeader:
		start = headerArea.End()
	}
	return Span{Offset: start, Length: c.Type.UserSize() - start}
}

// needSize comes before a job on the whole card.
func (c *Card) needSize() error {
	if c.SizeKnown && c.SizeBasis != guard.SizeProven && c.SizeBasis != guard.SizeRepeats {
		if err := c.Measure(); err != nil {
			return err
		}
	}
	switch {
	case c.Type.Bus == memcard.Serial:
		return ErrReadOnly
	case c.Type.Bus == memcard.UnknownBus:
		return ErrUnknownType
	case !c.SizeKnown:
		return ErrUnknownSize
	}
	return nil
}

// PlanErase plans to set UserData to Erased, apart from protected bytes.
func (c *Card) PlanErase(ctx context.Context) (*Plan, error) {
	if err := c.needSize(); err != nil {
		return nil, err
	}
	user := c.UserData()
	p, err := c.Plan(ctx, []Segment{{Offset: user.Offset, Data: erased(user.Length)}}, PlanOptions{SkipProtected: true})
	if err != nil {
		return nil, err
	}
	if plan := p.again; plan != nil {
		p.again = func(ctx context.Context) (*Plan, error) {
			fresh, err := plan(ctx)
			if fresh != nil {
				c.noteKept(fresh)
			}
			return fresh, err
		}
	}
	c.noteKept(p)
	return p, nil
}

// noteKept adds to an erasing plan the areas outside UserData.
func (c *Card) noteKept(p *Plan) {
	user := c.UserData()
	var kept []Area
	if user.Offset > 0 {
		kept = append(kept, headerArea)
	}
	if user.Offset > headerArea.End() {
		kept = append(kept, Area{Name: "factory data", Span: Span{Offset: headerArea.End(), Length: user.Offset - headerArea.End()}})
	}
	p.LeftAlone = append(append(kept, p.LeftAlone...), c.SecurityAreas()...)
}
