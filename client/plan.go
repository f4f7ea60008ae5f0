package client

import (
	"context"
	"slices"

	"ifdmct/protocols/memcard"
)

// Segment is data that belongs at an offset in the card's memory.
type Segment struct {
	Offset int
	Data   []byte
}

// Span returns the range that the segment covers.
func (s Segment) Span() Span { return Span{Offset: s.Offset, Length: len(s.Data)} }

// Change is a run of consecutive bytes in which the card (Old) differs from the content (New).
type Change struct {
	Span
	Old, New []byte
	// Unread reports that the card's bytes could not be read reliably, so they may or may not differ. Old is then only
	// a placeholder.
	Unread bool
}

// PlanOptions say what a plan may change.
type PlanOptions struct {
	// AllowHeader allows changes to bytes 0 to 3. Take care: most readers reject a card whose header is wrong.
	AllowHeader bool
	// SkipProtected leaves out protected bytes that differ from the content. Without it, they give a ProtectedError.
	SkipProtected bool
	// KeepHeader leaves the header out of the plan, so that Write does not refuse it with ErrHeader. Content that
	// covers the whole card is always treated like that. AllowHeader overrides both.
	KeepHeader bool
	// KeepApplications refuses, with a DamageError, any change to an undamaged DIR or application. Use it when the user
	// has not chosen the content's address.
	KeepApplications bool
}

// Plan says what a write would do. It is valid only for the card that it was made on, and only until that card changes.
// If the card shows different data once it has accepted its code, [Card.Write] brings the plan up to date.
type Plan struct {
	Ranges    []Span   // the addresses that the content covers
	Changes   []Change // the bytes that will be written
	LeftAlone []Area   // parts of Ranges that are not written
	Omitted   int      // the number of bytes in LeftAlone that differ from the content

	// Damages lists the DIR and the applications that programs can find now, but could not find after the write. Alters
	// lists those whose bytes would change, but which could still be found.
	Damages, Alters []Area

	// Header is the header as the content would make it, or nil if the content does not change the header. If it is
	// set, the header's bytes are either in Changes or in LeftAlone.
	Header *memcard.Header
	// AllowHeader is copied from the PlanOptions. You may set it afterwards, for example after asking the user. While
	// it is false, Write refuses a plan that changes the header, with ErrHeader.
	AllowHeader bool
	// Locks are the ranges that Write protects for good, after it has written the changes.
	Locks []Span
	// MayBeHidden warns that there are no Changes, but that the card is closed and reads as blank. Some chips hide
	// their data until they get the code. So Write, if it is given a code, presents it and compares again.
	MayBeHidden bool

	old, next []byte // the memory before and after the write, from address 0; zeros before the content starts
	unread    bool   // old is not known, so all of Ranges goes to the driver
	cuts      []int  // addresses that no command crosses; the bytes above a cut are written before those below it
	entry     journalEntry
	// guessedSize is set for a plan that should cover the whole card, if the card's size was only guessed from repeats
	// in its data. It is that size.
	guessedSize int

	// again makes the plan again, after the card has accepted its code. It returns nil if this plan is still right.
	again func(context.Context) (*Plan, error)
}

var headerArea = Area{Name: "header", Span: Span{Length: len(memcard.Header{})}}

// ChangesHeader reports whether the plan changes the card's header. Write accepts such a plan only if AllowHeader is
// set.
func (p *Plan) ChangesHeader() bool {
	return p.Header != nil && len(p.differences(headerArea.Span)) > 0
}

// Plan compares content with the card, and returns the changes for [Card.Write] to make. It only reads. Where segments
// overlap, the later segment wins.
//
// If content covers the whole card, the plan leaves out the error counter and the code, and also the header unless
// options.AllowHeader is set. Any other content that would change the counter or the code gives a [SecurityError].
func (c *Card) Plan(ctx context.Context, content []Segment, options PlanOptions) (*Plan, error) {
	return c.plan(ctx, content, options, nil)
}

// plan is Plan with one more argument: seen is what measure has just read, or nil. It saves reading those bytes again.
func (c *Card) plan(ctx context.Context, content []Segment, options PlanOptions, seen []byte) (*Plan, error) {
	if c.Type.Bus == memcard.Serial {
		return nil, ErrReadOnly
	}
	if options.KeepApplications {
		if err := c.CheckWhole(); err != nil { // a half-written card may not show its applications
			return nil, err
		}
	}
	p, err := c.overlay(content, c.Capacity(), func(s Span) ([]byte, error) { return c.stored(ctx, seen, s) })
	if err != nil {
		return nil, err
	}
	p.AllowHeader, p.unread = options.AllowHeader, c.widthUnknown() || c.Silent
	wholeCard := total(p.Ranges) >= c.Type.UserSize()
	for _, a := range c.SecurityAreas() {
		if !wholeCard && len(p.differences(a.Span)) > 0 {
			return nil, SecurityError{Area: a}
		}
		p.leave(a)
	}
	if err := c.planHeader(p); err != nil {
		return nil, err
	}
	if c.HasHeader && (wholeCard || options.KeepHeader) && !options.AllowHeader {
		p.leave(headerArea)
	}
	if err := c.planProtected(ctx, p, options.SkipProtected); err != nil {
		return nil, err
	}
	p.Changes = p.changes()
	if err := c.planDamage(p); err != nil {
		return nil, err
	}
	if touched := slices.Concat(p.Damages, p.Alters); options.KeepApplications && len(touched) > 0 {
		return nil, DamageError{Areas: touched}
	}
	if c.mayReveal() {
		p.again = func(ctx context.Context) (*Plan, error) {
			if revealed, err := c.hasRevealed(ctx, p); err != nil || !revealed {
				return nil, err
			}
			fresh, err := c.Plan(ctx, content, options)
			if err == nil {
				fresh.AllowHeader, fresh.cuts, fresh.entry = p.AllowHeader, p.cuts, p.entry
			}
			return fresh, err
		}
	}
	if len(p.Changes) == 0 {
		if p.MayBeHidden, err = c.mayHideData(Extent(p.Ranges)); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *Plan) changes() (changes []Change) {
	for _, run := range p.toWrite(Span{Length: len(p.old)}) {
		changes = append(changes, Change{Span: run, Old: p.old[run.Offset:run.End()], New: p.next[run.Offset:run.End()], Unread: p.unread})
	}
	return changes
}

// toWrite returns the ranges within a span that have to be written. Those are the bytes that differ from the card, or,
// if the card could not be read, all of the content that is not left alone.
func (p *Plan) toWrite(within Span) []Span {
	if !p.unread {
		return p.differences(within)
	}
	return within.Where(func(address int) bool {
		return Covers(p.Ranges, address) && !slices.ContainsFunc(p.LeftAlone, func(a Area) bool { return a.Contains(address) })
	})
}

// checkHeader refuses a plan that would change the header without AllowHeader.
func (p *Plan) checkHeader() error {
	if p.ChangesHeader() && !p.AllowHeader {
		return ErrHeader
	}
	return nil
}

const largestChip = 128 << 10

// Capacity returns the number of bytes that a write may address. That is normally the card's size. The address width of
// a blank I2C card is unknown until its first write, so for such a card Capacity returns the size of the largest chip.
// The driver then refuses a write that does not fit.
func (c *Card) Capacity() int {
	if c.widthUnknown() {
		return largestChip
	}
	return c.Type.Size
}

func (c *Card) widthUnknown() bool { return c.Type.Bus == memcard.I2C && c.Type.AddressBytes == 0 }

// stored reads a range for a plan. An I2C card whose address width is unknown cannot be read reliably, so for such a
// card it returns FF bytes as a placeholder.
func (c *Card) stored(ctx context.Context, seen []byte, s Span) ([]byte, error) {
	if c.widthUnknown() {
		return erased(s.Length), nil
	}
	return c.readSeen(ctx, seen, s)
}

func (c *Card) planHeader(p *Plan) error {
	runs := p.differences(headerArea.Span)
	if !c.HasHeader || len(runs) == 0 {
		return nil
	}
	header, err := c.read(0, headerArea.Length)
	if err != nil {
		return err
	}
	for _, run := range runs {
		copy(header[run.Offset:], p.next[run.Offset:run.End()])
	}
	p.Header = (*memcard.Header)(header)
	return nil
}

func (c *Card) planProtected(ctx context.Context, p *Plan, skip bool) error {
	changing := p.differences(Span{Length: len(p.old)})
	if len(changing) == 0 {
		return nil
	}
	protected, err := c.protectedIn(ctx, Extent(changing))
	if err != nil {
		return err
	}
	var conflicts []Span
	for _, s := range protected {
		conflicts = append(conflicts, p.differences(s)...)
	}
	if len(conflicts) > 0 && !skip {
		return ProtectedError{Spans: conflicts}
	}
	for _, run := range conflicts {
		p.leave(Area{Name: "protected", Span: run})
	}
	return nil
}

func (p *Plan) differences(within Span) []Span {
	return within.Where(func(address int) bool { return address < len(p.old) && p.old[address] != p.next[address] })
}

// leave takes an area out of the plan. If the content overlaps the area, leave adds it to LeftAlone.
func (p *Plan) leave(a Area) {
	if slices.ContainsFunc(p.Ranges, func(s Span) bool { return s.Offset < a.End() && s.End() > a.Offset }) {
		p.Omitted += total(p.differences(a.Span))
		copy(p.next[a.Offset:], p.old[a.Offset:min(a.End(), len(p.old))])
		p.LeftAlone = append(p.LeftAlone, a)
	}
}
