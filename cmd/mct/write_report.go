package main

import (
	"fmt"
	"slices"
	"strings"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
)

type change struct {
	client.Span
	Old display.Hex `json:"old"`
	New display.Hex `json:"new"`

	Unread bool `json:"unread,omitempty"` // Old is not known, and is empty
}

type writeReport struct {
	Type      string        `json:"type"`
	DryRun    bool          `json:"dry_run"`
	Changed   int           `json:"changed"`
	Changes   []change      `json:"changes"`
	LeftAlone []client.Area `json:"left_alone"`
	Omitted   int           `json:"omitted"` // the number of bytes in LeftAlone that differ from the file
	Ranges    []client.Span `json:"ranges"`  // the addresses that the file covers

	Damaged []client.Area `json:"damaged,omitempty"` // the DIR and applications that programs no longer find

	// Of the bytes that are protected in a backup: those that this job protects, and those that it leaves unprotected.
	Protected    []client.Span `json:"newly_protected,omitempty"`
	NotProtected []client.Span `json:"not_protected,omitempty"`

	ofOtherType bool // the backup is of another type of card, so `mct restore` would refuse it
}

func newWriteReport(card *client.Card, p *client.Plan, dryRun bool) writeReport {
	r := writeReport{Type: card.Type.Name, DryRun: dryRun}
	r.takeChanges(p)
	return r
}

func (r *writeReport) takeChanges(p *client.Plan) {
	r.Changes, r.Changed, r.LeftAlone = []change{}, 0, append([]client.Area{}, p.LeftAlone...)
	r.Omitted, r.Ranges, r.Protected, r.Damaged = p.Omitted, p.Ranges, p.Locks, p.Damages
	for _, c := range p.Changes {
		r.Changes = append(r.Changes, change{Span: c.Span, Old: pick(c.Unread, nil, c.Old), New: c.New, Unread: c.Unread})
		r.Changed += c.Length
	}
}

// noteUnread explains, in a dry run, that the old bytes are not known. The dry run then cannot say which of them would really change.
func (r writeReport) noteUnread(p *display.Page) {
	if r.DryRun && slices.ContainsFunc(r.Changes, func(c change) bool { return c.Unread }) {
		p.Linef("What the card holds there is not known. It reads as blank, but only a write can show whether it really is.")
	}
}

func (r writeReport) changedSpans() (spans []client.Span) {
	for _, c := range r.Changes {
		spans = append(spans, c.Span)
	}
	return spans
}

func (r writeReport) text(p *display.Page) {
	switch {
	case r.Changed == 0 && r.Omitted == 0:
		p.Linef("Nothing to write: the card holds this already, at %s.", display.Summarise(r.Ranges))
	case r.Changed == 0:
		p.Linef("Nothing was written to %s: the only bytes that differ are in areas that are left alone.", display.Summarise(r.Ranges))
	case r.DryRun:
		p.Linef("Would change %s of the %s:", display.CountBytes(r.Changed), display.CardName(r.Type))
		for _, c := range r.Changes {
			p.Change(client.Change{Span: c.Span, Old: c.Old, New: c.New, Unread: c.Unread}, "->")
		}
		r.noteUnread(p)
	default:
		p.Linef("Wrote %s to the %s and read %s back: %s.", display.CountBytes(r.Changed), display.CardName(r.Type), pick(r.Changed == 1, "it", "them"), display.Summarise(r.changedSpans()))
	}
	if len(r.LeftAlone) > 0 {
		p.Linef("Left alone: %s.", listAreas(r.LeftAlone))
	}
	if r.Omitted > 0 {
		p.Linef("In what was left alone, the card differs from the file in %s.", display.CountBytes(r.Omitted))
	}
	if len(r.Protected) > 0 {
		p.Linef("%s %s for good.", pick(r.DryRun, "Would protect", "Protected"), display.ListSpans(r.Protected))
	}
	if len(r.NotProtected) > 0 {
		p.Linef("The backup's protection of %s is ignored.%s", display.ListSpans(r.NotProtected),
			pick(r.ofOtherType, "", " `mct restore FILE --permanent` protects these bytes, if they hold the backup's values."))
	}
}

func listAreas(areas []client.Area) string {
	var names []string
	for _, a := range areas {
		name := pick(a.Name == client.LockedDirectory, "protected DIR", a.Name) // the JSON report keeps the released name
		names = append(names, fmt.Sprintf("%s (%v)", name, a.Span))
	}
	return strings.Join(names, ", ")
}
