package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"ifdmct/client/internal/journal"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sections"
)

// NewApplication describes an application to add.
type NewApplication struct {
	AID     []byte // 5 to 16 bytes
	Label   []byte // up to 16 bytes; optional
	Content []byte
	// Room is the size in bytes that the content may later grow to. If it is 0, the application gets half of the
	// largest free area. A card's first application can grow further: it has all the space that later applications do
	// not take.
	Room int
}

// Check returns an error if the AID or the label has a length that ISO 7816-5 does not allow, or if Content does not
// fit into Room.
func (a NewApplication) Check() error {
	const shortest, longest = 5, 16
	switch {
	case len(a.AID) < shortest || len(a.AID) > longest:
		return fmt.Errorf("an AID has %d to %d bytes, not %d", shortest, longest, len(a.AID))
	case len(a.Label) > longest:
		return fmt.Errorf("a label has up to %d bytes, not %d", longest, len(a.Label))
	case a.Room < 0 || (a.Room > 0 && len(a.Content) > a.Room):
		return fmt.Errorf("the content has %d bytes, which do not fit into an application of size %d", len(a.Content), a.Room)
	}
	return nil
}

func (a NewApplication) entry() sections.Application {
	return sections.Application{AID: a.AID, Label: a.Label}
}

func (a NewApplication) object() []byte { return sections.Encode(sections.PlainData, a.Content) }

// size returns the bytes that the application needs, with its tag and length.
func (a NewApplication) size() int { return sections.Size(max(a.Room, len(a.Content))) }

// PlanNewApplication plans to add an application to a card that is blank or has an undamaged DIR. The DIR is written
// last, and no existing data is overwritten before that. If the header has to point to a new place for the DIR, the
// plan's ChangesHeader is true.
//
// If the Journal shows that the card was pulled out during this same job, the plan finishes that job.
func (c *Card) PlanNewApplication(ctx context.Context, a NewApplication, options PlanOptions) (*Plan, error) {
	if err := a.Check(); err != nil {
		return nil, err
	}
	if _, err := c.needSizeToWrite(ctx, everyMirror); err != nil {
		return nil, err
	}
	job := journal.Job{Kind: string(Adding), AID: a.AID, Label: a.Label, Content: a.Content, Room: a.Room}
	return c.planFromLayout(ctx, func(ctx context.Context) (*Plan, error) {
		if p, err := c.planAddingAgain(ctx, job); p != nil || err != nil {
			return p, err
		}
		p, err := c.planNewApplication(ctx, a, PlanOptions{AllowHeader: options.AllowHeader})
		if err == nil {
			p.entry = journalEntry{job: job, within: Span{Length: c.Type.UserSize()}}
		}
		return p, err
	})
}

// planAddingAgain plans the remainder of job, if the Journal shows that job has begun on this card. Otherwise it
// returns a nil plan.
func (c *Card) planAddingAgain(ctx context.Context, job journal.Job) (*Plan, error) {
	err := c.CheckWhole()
	if e, ok := errors.AsType[InterruptedError](err); ok && e.record.Job.Equal(job) {
		return c.PlanRest(ctx, e)
	}
	if err != nil {
		return nil, err
	}
	// The card may have been pulled just after the job's last byte. Keep the record, because it could equally belong to
	// another card.
	r, err := c.findRecord(func(r journal.Record, stage journal.Stage) bool { return stage == journal.Finished && r.Job.Equal(job) })
	if r == nil {
		return nil, err
	}
	return c.planRecord(ctx, *r)
}

func (c *Card) planNewApplication(ctx context.Context, a NewApplication, options PlanOptions) (*Plan, error) {
	layout, err := c.Layout()
	if err != nil {
		return nil, err
	}
	// If no entry of the DIR has any data, there is nothing to keep. An erase leaves such a DIR when it cannot remove
	// it.
	if len(soundApplications(layout)) == 0 {
		return c.planFirstApplication(ctx, a, layout.Header, options)
	}
	if layout.Fault != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotBlank, layout.Fault)
	}
	if slices.ContainsFunc(layout.Applications, func(other sections.Application) bool { return bytes.Equal(other.AID, a.AID) }) {
		return nil, fmt.Errorf("%w %X", ErrHasApplication, a.AID)
	}
	return c.planFurtherApplication(ctx, a, layout, options)
}

func (c *Card) planFirstApplication(ctx context.Context, a NewApplication, header memcard.Header, options PlanOptions) (*Plan, error) {
	user := c.UserData()
	if err := c.needBlank(ctx, user); err != nil {
		return nil, err
	}
	if address, ok := header.Directory(); ok && c.HasHeader {
		p, err := c.planOnlyApplication(ctx, a, header, address, options)
		// A blank card can come with an AID that its maker has protected. In that case, go on and put the DIR after it.
		if _, isProtected := errors.AsType[ProtectedError](err); !isProtected || address >= user.Offset {
			return p, err
		}
	}
	if !c.HasHeader { // MKT part 5, 5.1 and 5.2: an I2C card with 64 << n units of 8 bits
		header[0], header[1] = 0x82, byte(bits.Len(uint(c.Type.Size/128)))<<3|3
	}
	address := max(user.Offset, headerArea.End())
	header[2], header[3] = 0x10, 0x80|byte(address)
	return c.planOnlyApplication(ctx, a, header, address, options)
}

// planOnlyApplication plans a DIR at address with a single entry. It pads the DIR so that the application's data lies
// in UserData, where an erase reaches it.
func (c *Card) planOnlyApplication(ctx context.Context, a NewApplication, header memcard.Header, address int, options PlanOptions) (*Plan, error) {
	directory := Segment{Offset: address, Data: sections.EncodeOnly(a.entry(), c.UserData().Offset-address)}
	start := directory.Span().End()
	if free := c.Type.UserSize() - start; a.size() > free {
		return nil, fmt.Errorf("%w: an application can hold %d bytes here", ErrNoRoom, sections.Room(free))
	}
	p, err := c.Plan(ctx, []Segment{{Data: header[:]}, directory, {Offset: start, Data: a.object()}}, options)
	if err == nil {
		p.cuts = []int{start}
	}
	return p, err
}

// needBlank returns ErrNotBlank unless every byte of s is FF or 00. Zeros count as blank because other programs erase
// with them. If some of the data is protected, so that no erase could remove it, the error is also a ProtectedError.
func (c *Card) needBlank(ctx context.Context, s Span) error {
	data, err := c.Read(ctx, s)
	if err != nil {
		return err
	}
	used := s.Where(func(address int) bool { return data[address-s.Offset] != Erased && data[address-s.Offset] != 0 })
	if len(used) == 0 {
		return nil
	}
	protected, err := c.protectedIn(ctx, Extent(used))
	if err != nil {
		return err
	}
	if permanent := s.Where(func(address int) bool { return Covers(used, address) && Covers(protected, address) }); len(permanent) > 0 {
		return fmt.Errorf("%w: %w", ErrNotBlank, ProtectedError{Spans: permanent})
	}
	return fmt.Errorf("%w: byte 0x%02X holds data", ErrNotBlank, used[0].Offset)
}

// pathEnd is the first address that a DIR entry's two-byte path cannot point to.
const pathEnd = 0x10000

func (c *Card) planFurtherApplication(ctx context.Context, a NewApplication, layout sections.Layout, options PlanOptions) (*Plan, error) {
	entries := append(slices.Clone(layout.Applications), a.entry())
	wide := c.Type.Size > 256
	directoryEnd := layout.Directory.Start + len(sections.EncodeDirectory(entries, wide))
	content, err := c.makeWay(ctx, entries[:len(entries)-1], directoryEnd)
	if err != nil {
		return nil, err
	}
	// The new application goes at the end of the largest extension area (the free space after an application). The
	// application before it can then still grow into the remainder.
	var free sections.Range
	for _, other := range entries {
		if size := min(other.Extension.End(), pathEnd) - other.Extension.Start; size > free.Size {
			free = sections.Range{Start: other.Extension.Start, Size: size}
		}
	}
	size := a.size()
	if a.Room == 0 {
		size = max(size, free.Size/2)
	}
	if size > free.Size {
		return nil, fmt.Errorf("%w: a further application can hold %d bytes", ErrNoRoom, sections.Room(free.Size))
	}
	place := Span{Offset: free.End() - size, Length: size}
	if err := c.needBlank(ctx, place); err != nil {
		return nil, err
	}
	entries[len(entries)-1].Data.Start = place.Offset
	content = append(content, Segment{Offset: place.Offset, Data: a.object()}, Segment{Offset: layout.Directory.Start, Data: sections.EncodeDirectory(entries, wide)})
	p, err := c.Plan(ctx, content, options)
	if err == nil {
		p.cuts = []int{slices.MinFunc(entries, func(a, b sections.Application) int { return a.Data.Start - b.Data.Start }).Data.Start}
	}
	return p, err
}

// makeWay makes room for a DIR that grows up to the address end. Each application that starts before end is moved into
// its own extension area. makeWay updates entries, and returns the content to write for the move.
func (c *Card) makeWay(ctx context.Context, entries []sections.Application, end int) (content []Segment, err error) {
	for i, e := range entries {
		if e.Data.Start >= end {
			continue
		}
		from, to := Span{Offset: e.Data.Start, Length: e.Data.Size}, Span{Offset: max(end, e.Data.End()), Length: e.Data.Size}
		if to.End() > e.Extension.End() || to.Offset >= pathEnd {
			return nil, fmt.Errorf("%w: the DIR must grow, and application %X cannot be copied out of its way", ErrNoRoom, e.AID)
		}
		if err := c.needBlank(ctx, to); err != nil {
			return nil, err
		}
		data, err := c.Read(ctx, from)
		if err != nil {
			return nil, err
		}
		content = append(content, Segment{Offset: from.Offset, Data: erased(from.Length)}, Segment{Offset: to.Offset, Data: data})
		entries[i].Data.Start = to.Offset
		entries[i].Extension = sections.Range{Start: to.End(), Size: e.Extension.End() - to.End()}
	}
	return content, nil
}
