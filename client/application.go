package client

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"ifdmct/client/internal/journal"
	"ifdmct/protocols/sections"
)

// Application is an entry of the card's DIR.
type Application struct {
	AID, Label []byte
	Content    Span // its data, without the tag and length; empty at 0 if they are damaged
	Room       int  // the most bytes that its content can have

	tag    uint16
	object Span // with the tag and length
}

// longestHead is the most bytes that an application's tag and length can take.
const longestHead = 6

// Applications lists what SELECT by AID can look for.
func (c *Card) Applications() ([]Application, error) {
	layout, err := c.Layout()
	if err != nil {
		return nil, err
	}
	return c.ApplicationsIn(layout)
}

// ApplicationsIn is Applications for a caller that has read the card's Layout already.
func (c *Card) ApplicationsIn(layout sections.Layout) ([]Application, error) {
	var list []Application
	for _, entry := range layout.Applications {
		a := Application{AID: entry.AID, Label: entry.Label, object: Span{Offset: entry.Data.Start, Length: entry.Data.Size}}
		if a.object.Length > 0 {
			head, err := c.read(a.object.Offset, min(longestHead, a.object.Length))
			if err != nil {
				return nil, err
			}
			a.tag, _, a.Content.Length, err = sections.Head(head)
			if err != nil {
				return nil, err
			}
			a.Content.Offset, a.Room = a.object.End()-a.Content.Length, sections.Room(entry.Extension.End()-a.object.Offset)
		}
		list = append(list, a)
	}
	return list, nil
}

// Application returns the application with an AID, or ErrNoApplication. A half-written card gives an InterruptedError.
func (c *Card) Application(aid []byte) (Application, error) {
	if err := c.CheckWhole(); err != nil {
		return Application{}, err
	}
	list, err := c.Applications()
	i := slices.IndexFunc(list, func(a Application) bool { return bytes.Equal(a.AID, aid) })
	switch {
	case err != nil:
		return Application{}, err
	case c.Silent:
		return Application{}, ErrSilent
	case i < 0:
		return Application{}, fmt.Errorf("%w %X", ErrNoApplication, aid)
	case list[i].object.Length == 0:
		return Application{}, fmt.Errorf("%w %X whose data is sound", ErrNoApplication, aid)
	}
	return list[i], nil
}

// PlanApplication plans to make content all of an application's data. What it no longer needs is erased.
func (c *Card) PlanApplication(ctx context.Context, a Application, content []byte) (*Plan, error) {
	if len(content) > a.Room {
		return nil, fmt.Errorf("%w: the application can hold %d bytes, not %d", ErrNoRoom, a.Room, len(content))
	}
	object := sections.Encode(a.tag, content)
	headEnd := a.object.Offset + len(object) - len(content)
	object = append(object, erased(max(a.object.Length-len(object), 0))...)
	p, err := c.Plan(ctx, []Segment{{Offset: a.object.Offset, Data: object}}, PlanOptions{})
	if err != nil {
		return nil, err
	}
	// Free space is written first, and the length last. While the length stays, planning again after a pull gives the same.
	p.cuts = []int{headEnd, a.object.End()}
	if len(content) != a.Content.Length || headEnd != a.Content.Offset {
		p.entry = journalEntry{job: journal.Job{Kind: string(Rewriting), AID: a.AID}, within: Span{Length: c.Type.UserSize()}}
	}
	return p, nil
}
