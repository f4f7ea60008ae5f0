package client

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"ifdmct/protocols/sections"
)

// DamageError refuses a plan that would change the DIR or an application, when PlanOptions.KeepApplications is set.
type DamageError struct{ Areas []Area }

func (e DamageError) Error() string {
	var names []string
	for _, a := range e.Areas {
		names = append(names, fmt.Sprintf("%s (%v)", a.Name, a.Span))
	}
	return "the write would overwrite " + strings.Join(names, " and ")
}

func spanOf(r sections.Range) Span { return Span{Offset: r.Start, Length: r.Size} }

// soundApplications returns the DIR's entries, except those whose data is missing or damaged.
func soundApplications(l sections.Layout) []sections.Application {
	return slices.DeleteFunc(slices.Clone(l.Applications), func(a sections.Application) bool { return a.Data.Size == 0 })
}

// planDamage fills in Damages and Alters, by comparing the card's layout with the one that the plan would leave.
func (c *Card) planDamage(p *Plan) error {
	if !c.HasHeader || p.unread || len(p.Changes) == 0 {
		return nil
	}
	before, err := sections.Read(c.memoryUnder(p, p.old), c.Type.UserSize())
	applications := soundApplications(before)
	if err != nil || len(applications) == 0 {
		return err
	}
	after, err := sections.Read(c.memoryUnder(p, p.next), c.Type.UserSize())
	if err != nil {
		return err
	}
	var lost, altered []Area
	for _, a := range applications {
		area := Area{Name: fmt.Sprintf("application %X", a.AID), Span: spanOf(a.Data)}
		switch {
		case !slices.ContainsFunc(soundApplications(after), func(b sections.Application) bool { return bytes.Equal(a.AID, b.AID) }):
			lost = append(lost, area)
		case len(p.differences(area.Span)) > 0:
			altered = append(altered, area)
		}
	}
	switch directory := (Area{Name: "the DIR", Span: spanOf(before.Directory)}); {
	case len(p.differences(directory.Span)) == 0:
	case len(lost) > 0 || (after.Fault != nil && before.Fault == nil):
		lost = slices.Insert(lost, 0, directory)
	default:
		altered = slices.Insert(altered, 0, directory)
	}
	p.Damages, p.Alters = lost, altered
	return nil
}

// memoryUnder returns a view of the card before or after the plan. image is p.old or p.next. The view takes bytes from
// image in the range that the plan has read, and reads all other bytes from the card.
func (c *Card) memoryUnder(p *Plan, image []byte) sections.Memory {
	known := Extent(p.Ranges)
	return func(address, n int) ([]byte, error) {
		start, end := max(address, known.Offset), min(address+n, known.End())
		if end-start == n {
			return slices.Clone(image[start:end]), nil
		}
		data, err := c.read(address, n)
		if err == nil && start < end {
			copy(data[start-address:], image[start:end])
		}
		return data, err
	}
}
