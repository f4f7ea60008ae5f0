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
	Content    Span // where its data lies, after the tag and length; the zero Span if those are damaged
	Room       int  // the most bytes that its content can have

	tag    uint16
	object Span // Content together with its tag and length
}

// longestHead is the most bytes that an application's tag and length can take.
const longestHead = 6

// Applications returns the applications in the card's DIR. A program can select each of them by its AID.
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

// Application returns the application that has the given AID, or [ErrNoApplication]. If the Journal shows that the card
// is half written, it returns an [InterruptedError].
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
		return Application{}, fmt.Errorf("%w %X with valid data: the DIR lists it, but its data is missing or damaged", ErrNoApplication, aid)
	}
	return list[i], nil
}

// PlanApplication plans to replace all of an application's data with content. If content is shorter than the old data,
// the bytes left over are erased.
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
	// Write into the free space first, and write the length last. As long as the length is unchanged, planning again
	// after a pull gives the same plan.
	p.cuts = []int{headEnd, a.object.End()}
	if len(content) != a.Content.Length || headEnd != a.Content.Offset {
		p.entry = journalEntry{job: journal.Job{Kind: string(Rewriting), AID: a.AID}, within: Span{Length: c.Type.UserSize()}}
	}
	return p, nil
}
