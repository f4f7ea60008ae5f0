package client

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"ifdmct/client/internal/journal"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sections"
)

// Erased is the value of a byte that holds nothing.
const Erased = 0xFF

// factoryEnd is the end of the area at the start of an SLE card in which its maker stores data.
const factoryEnd = 32

func erased(n int) []byte { return bytes.Repeat([]byte{Erased}, n) }

// UserData returns the range that is free for the user's data. That is the whole card except its header, the first 32
// bytes of an SLE card, and the error counter and code.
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

// LockedDirectory is the Name of an Area in an erase plan's LeftAlone. It marks a DIR that is protected, so that the
// erase cannot remove it. The DIR then still lists its applications, but their data is gone.
const LockedDirectory = "locked DIR"

// PlanErase plans to set every byte of [Card.UserData] to [Erased]. If the DIR or applications start before that range,
// it erases them too. It leaves protected bytes alone.
func (c *Card) PlanErase(ctx context.Context) (*Plan, error) {
	return c.planFromLayout(ctx, c.planErase)
}

func (c *Card) planErase(ctx context.Context) (*Plan, error) {
	seen, err := c.needSizeToWrite(ctx, firstMirrorIfDense)
	if err != nil {
		return nil, err
	}
	user := c.UserData()
	early, protectedDirectory, err := c.earlySections(ctx)
	if err != nil {
		return nil, err
	}
	// A pull can leave part of a DIR behind. Only the Journal can tell those bytes from the maker's data.
	err = c.CheckWhole()
	interrupted, isHalfWritten := errors.AsType[InterruptedError](err)
	if err != nil && !isHalfWritten {
		return nil, err
	}
	if isHalfWritten {
		for _, step := range interrupted.record.Steps {
			early = append(early, Span{Offset: step.Offset, Length: len(step.Old)})
		}
	}
	front := Span{Offset: headerArea.End(), Length: max(user.Offset-headerArea.End(), 0)}
	content := []Segment{{Offset: user.Offset, Data: erased(user.Length)}}
	for _, s := range front.Where(func(address int) bool { return Covers(early, address) }) {
		content = append(content, Segment{Offset: s.Offset, Data: erased(s.Length)})
	}
	p, err := c.plan(ctx, content, PlanOptions{SkipProtected: true}, seen)
	if err != nil {
		return nil, err
	}
	if c.SizeBasis == guard.SizeSampled || c.SizeBasis == guard.SizeRepeats {
		p.guessedSize = c.Type.Size
	}
	p.cuts = []int{user.Offset}
	p.entry = journalEntry{job: journal.Job{Kind: string(Erasing)}, within: Span{Length: user.Offset}, earlier: interrupted.record}

	var kept []Area
	if user.Offset > 0 {
		kept = append(kept, headerArea)
	}
	for _, s := range front.Where(func(address int) bool { return !Covers(early, address) && !protectedDirectory.Contains(address) }) {
		kept = append(kept, Area{Name: "factory data", Span: s})
	}
	if protectedDirectory.Length > 0 {
		kept = append(kept, Area{Name: LockedDirectory, Span: protectedDirectory})
	}
	p.LeftAlone = slices.Concat(kept, p.LeftAlone, c.SecurityAreas())
	return p, nil
}

// earlySections returns the ranges of the DIR and the applications, if the card's DIR starts before UserData. A DIR
// whose tag is protected cannot be removed, so it is returned as protectedDirectory instead.
func (c *Card) earlySections(ctx context.Context) (erasable []Span, protectedDirectory Span, err error) {
	user := c.UserData()
	if user.Offset <= headerArea.End() {
		return nil, Span{}, nil
	}
	layout, err := c.Layout()
	start, hasDirectory := layout.Header.Directory()
	if err != nil || !hasDirectory || start >= user.Offset {
		return nil, Span{}, err
	}
	directory := spanOf(layout.Directory)
	if len(soundApplications(layout)) == 0 {
		data, err := c.read(start, user.Offset-start)
		if err != nil {
			return nil, Span{}, err
		}
		directory = Span{Offset: start, Length: sections.DirectorySize(data)}
	}
	for _, a := range soundApplications(layout) {
		erasable = append(erasable, spanOf(a.Data))
	}
	protected, err := c.protectedIn(ctx, Span{Offset: start, Length: 1})
	if len(protected) > 0 {
		return erasable, Span{Offset: start, Length: min(directory.Length, user.Offset-start)}, err
	}
	return append(erasable, directory), Span{}, err
}
