package main

import (
	"fmt"
	"strings"

	"ifdmct/client"
)

type change struct {
	client.Span
	Old hexBytes `json:"old"`
	New hexBytes `json:"new"`
}

type writeReport struct {
	Type      string        `json:"type"`
	DryRun    bool          `json:"dry_run"`
	Changed   int           `json:"changed"`
	Changes   []change      `json:"changes"`
	LeftAlone []client.Area `json:"left_alone"`
	Omitted   int           `json:"omitted"` // bytes in those areas that differ from the file
	Ranges    []client.Span `json:"ranges"`  // that the file covers

	// Of a backup's protected bytes.
	Locked    []client.Span `json:"newly_protected,omitempty"`
	NotLocked []client.Span `json:"not_protected,omitempty"`
}

func newWriteReport(card *client.Card, p *client.Plan, dryRun bool) writeReport {
	r := writeReport{Type: card.Type.Name, DryRun: dryRun, Changes: []change{}, LeftAlone: []client.Area{}, Omitted: p.Omitted, Ranges: p.Ranges, Locked: p.Locks}
	r.LeftAlone = append(r.LeftAlone, p.LeftAlone...)
	for _, c := range p.Changes {
		r.Changes = append(r.Changes, change{Span: c.Span, Old: c.Old, New: c.New})
		r.Changed += c.Length
	}
	return r
}

func (r writeReport) changedSpans() (spans []client.Span) {
	for _, c := range r.Changes {
		spans = append(spans, c.Span)
	}
	return spans
}

func (r writeReport) text(p *page) {
	switch {
	case r.Changed == 0 && r.Omitted == 0:
		p.linef("Nothing to write: the card holds this already, at %s.", summarise(r.Ranges))
	case r.Changed == 0:
		p.linef("Nothing was written to %s: all that differs is left alone.", summarise(r.Ranges))
	case r.DryRun:
		p.linef("Would change %s of the %s:", countBytes(r.Changed), r.Type)
		for _, c := range r.Changes {
			p.sideBySide(c.Span, c.Old, "->", c.New)
		}
	default:
		p.linef("Wrote %s to the %s and read them back: %s.", countBytes(r.Changed), r.Type, summarise(r.changedSpans()))
	}
	if len(r.LeftAlone) > 0 {
		p.linef("Left alone: %s.", listAreas(r.LeftAlone))
	}
	if r.Omitted > 0 {
		p.linef("There, the card differs from the file in %s.", countBytes(r.Omitted))
	}
	if len(r.Locked) > 0 {
		p.linef("%s %s for good.", pick(r.DryRun, "Would lock", "Locked"), listSpans(r.Locked))
	}
	if len(r.NotLocked) > 0 {
		p.linef("The backup's protection of %s is ignored. `mct restore --permanent` locks such bytes, if they hold the backup's values.", listSpans(r.NotLocked))
	}
}

// sideBySide shows two versions of a range, eight bytes to a line.
func (p *page) sideBySide(s client.Span, left hexBytes, between string, right hexBytes) {
	for i := 0; i < s.Length; i += 8 {
		end := min(i+8, s.Length)
		p.linef("  %-15v %-23v %s %v", client.Span{Offset: s.Offset + i, Length: end - i}, left[i:end], between, right[i:end])
	}
}

func listAreas(areas []client.Area) string {
	var names []string
	for _, a := range areas {
		names = append(names, fmt.Sprintf("%s (%v)", a.Name, a.Span))
	}
	return strings.Join(names, ", ")
}
