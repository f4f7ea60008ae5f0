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

// LockedDirectory names the Area of a DIR that erasing cannot remove. Its entries are left without their data.
const LockedDirectory = "locked DIR"

// PlanErase plans to set UserData to Erased, and the DIR and applications where they start before it. It leaves protected bytes alone.
func (c *Card) PlanErase(ctx context.Context) (*Plan, error) {
	return c.planFromLayout(ctx, c.planErase)
}

func (c *Card) planErase(ctx context.Context) (*Plan, error) {
	seen, err := c.needSizeToWrite(ctx, firstMirrorIfDense)
	if err != nil {
		return nil, err
	}
	user := c.UserData()
	early, locked, err := c.earlySections(ctx)
	if err != nil {
		return nil, err
	}
	// A pull can leave a piece of a DIR that nothing but the Journal tells from the maker's data.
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
	for _, s := range front.Where(func(address int) bool { return !Covers(early, address) && !locked.Contains(address) }) {
		kept = append(kept, Area{Name: "factory data", Span: s})
	}
	if locked.Length > 0 {
		kept = append(kept, Area{Name: LockedDirectory, Span: locked})
	}
	p.LeftAlone = slices.Concat(kept, p.LeftAlone, c.SecurityAreas())
	return p, nil
}

// earlySections returns the DIR and the applications of a card whose DIR starts before UserData.
// A DIR whose tag is locked cannot be removed, and is returned apart.
func (c *Card) earlySections(ctx context.Context) (erasable []Span, locked Span, err error) {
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
