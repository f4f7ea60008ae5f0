package client

import (
	"context"
	"slices"

	"ifdmct/protocols/memcard"
)

// Segment is bytes for an address.
type Segment struct {
	Offset int
	Data   []byte
}

// Span returns the range that the segment covers.
func (s Segment) Span() Span { return Span{Offset: s.Offset, Length: len(s.Data)} }

// Change is a run of bytes that differ.
type Change struct {
	Span
	Old, New []byte
	// Unread says that what the card holds there is not known, so it may differ or not. Old is then only a placeholder.
	Unread bool
}

// PlanOptions say what a plan may change.
type PlanOptions struct {
	AllowHeader   bool // bytes 0 to 3 may change; with a wrong header, most readers reject the card
	SkipProtected bool // leave locked bytes that differ alone, instead of refusing
	KeepHeader    bool // leave the header alone, instead of refusing, as for content that covers the whole card
	// KeepApplications refuses any change to a sound DIR or application, with a DamageError. It is for content whose address the user has not chosen.
	KeepApplications bool
}

// Plan says what a write would do. It holds for the card that it was made on, as that was then.
// Write brings it up to date if the card shows other data once it has its code.
type Plan struct {
	Ranges    []Span // that the content covers
	Changes   []Change
	LeftAlone []Area // parts of Ranges that are not written
	Omitted   int    // bytes there that differ from the content

	// Damages are the DIR and the applications that are sound now, and that programs would no longer find.
	// Alters are those whose bytes change, but which stay sound.
	Damages, Alters []Area

	// Header is what the content makes of the card's header, if that differs. It is among either Changes or LeftAlone.
	Header *memcard.Header
	// AllowHeader starts as in the options. Without it, Write refuses Changes to the header.
	AllowHeader bool
	// Locks are locked for good, after the changes.
	Locks []Span
	// MayBeHidden is a plan without Changes, for a card that shows no data. It may do so only once it has its code.
	MayBeHidden bool

	old, next []byte // from address 0; both are zero before the content's start
	unread    bool   // old is not known, so all of Ranges goes to the driver
	cuts      []int  // addresses that no command runs across, so that what lies before one is written after what follows it
	entry     journalEntry
	// guessedSize is that of a card which the plan is meant to cover, if only the look of its data suggests that size.
	guessedSize int

	// again makes the plan anew on a card that has been opened since. It returns nil if this one still holds.
	again func(context.Context) (*Plan, error)
}

var headerArea = Area{Name: "header", Span: Span{Length: len(memcard.Header{})}}

// ChangesHeader reports that writing the plan needs AllowHeader.
func (p *Plan) ChangesHeader() bool {
	return p.Header != nil && len(p.differences(headerArea.Span)) > 0
}

// Plan compares content with the card. It only reads. Where segments overlap, the later one counts.
//
// Content that covers the whole card leaves its header, error counter and code alone.
// Other content that would change the counter or the code gives a SecurityError.
func (c *Card) Plan(ctx context.Context, content []Segment, options PlanOptions) (*Plan, error) {
	return c.plan(ctx, content, options, nil)
}

// plan also takes what measure has just returned.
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

// toWrite returns the bytes within a span that differ from the card's, or may.
func (p *Plan) toWrite(within Span) []Span {
	if !p.unread {
		return p.differences(within)
	}
	return within.Where(func(address int) bool {
		return Covers(p.Ranges, address) && !slices.ContainsFunc(p.LeftAlone, func(a Area) bool { return a.Contains(address) })
	})
}

// checkHeader refuses a plan that would change the header unasked.
func (p *Plan) checkHeader() error {
	if p.ChangesHeader() && !p.AllowHeader {
		return ErrHeader
	}
	return nil
}

const largestChip = 128 << 10

// Capacity returns how far a write may reach. For a blank I2C card, whose first write shows
// its address width, that is the size of the largest chip; the driver refuses what does not fit.
func (c *Card) Capacity() int {
	if c.widthUnknown() {
		return largestChip
	}
	return c.Type.Size
}

func (c *Card) widthUnknown() bool { return c.Type.Bus == memcard.I2C && c.Type.AddressBytes == 0 }

// stored reads a range. An I2C card of unknown address width cannot be relied on to show any of it, so that gives a placeholder.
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
	var blocked []Span
	for _, s := range protected {
		blocked = append(blocked, p.differences(s)...)
	}
	if len(blocked) > 0 && !skip {
		return ProtectedError{Spans: blocked}
	}
	for _, run := range blocked {
		p.leave(Area{Name: "protected", Span: run})
	}
	return nil
}

func (p *Plan) differences(within Span) []Span {
	return within.Where(func(address int) bool { return address < len(p.old) && p.old[address] != p.next[address] })
}

// leave keeps an area as it is, and notes that if the content reaches into it.
func (p *Plan) leave(a Area) {
	if slices.ContainsFunc(p.Ranges, func(s Span) bool { return s.Offset < a.End() && s.End() > a.Offset }) {
		p.Omitted += total(p.differences(a.Span))
		copy(p.next[a.Offset:], p.old[a.Offset:min(a.End(), len(p.old))])
		p.LeftAlone = append(p.LeftAlone, a)
	}
}
