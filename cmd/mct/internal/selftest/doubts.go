package selftest

import (
	"fmt"
	"slices"
	"strings"

	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
)

// observe asks the driver to test the reader's doubts, and adds the results to the report.
// scratch is the address of a byte that the driver may rewrite with its own value, or nil if it may write nothing.
func (r *Report) observe(s *session.Session, scratch []byte) (string, error) {
	answer, err := s.Control(control.Observe, scratch)
	r.Doubts.Decode(answer)
	return "see below", err
}

// closestModel returns the virtual reader that has a real reader's USB ID, or else the first one of the same family.
func closestModel(facts control.Facts) (name string, found bool) {
	for _, sameID := range []bool{true, false} {
		for _, m := range virtual.Models {
			id := catalog.ID{Vendor: m.Vendor, Product: m.Product}
			if id.String() == facts[control.FactUSB] || (!sameID && string(catalog.Find(id).Family) == facts[control.FactFamily]) {
				return m.Name, true
			}
		}
	}
	return "", false
}

// imitate works out the `mct virtual` command that behaves as this reader does.
// It drops the findings for which the closest virtual reader has no switch.
func (r *Report) imitate(s *session.Session) {
	model, found := closestModel(s.Facts)
	if !found {
		return
	}
	words := []string{"mct virtual --reader", model}
	if s.Card != nil && slices.Contains(virtual.CardNames(), s.Card.Type.Name) {
		words = append(words, "--card", s.Card.Type.Name)
	} else if s.Facts[control.FactCard] == "processor" {
		words = append(words, fmt.Sprintf("--card t1 --atr %X", s.ATR))
	}
	own := doubt.Findings{}
	for _, d := range doubt.Of(model) {
		on, observed := r.Doubts[d.Name]
		if !observed {
			r.Unobserved = append(r.Unobserved, d.Name)
			continue
		}
		own[d.Name] = on
		if on {
			words = append(words, "--doubt", string(d.Name))
		}
	}
	r.Doubts, r.Imitation = own, strings.Join(append(words, "-- mct selftest"), " ")
}

func (r *Report) listDoubts(p *display.Page) {
	if len(r.Doubts) > 0 {
		p.Linef("What this reader does where its documents are silent (neither on nor off is a fault):")
	}
	for _, d := range doubt.Table {
		if on, observed := r.Doubts[d.Name]; on {
			p.Linef("%-7s%s: %s", "on", d.Name, d.OtherWay)
		} else if observed {
			p.Linef("%-7s%s", "off", d.Name)
		}
	}
	if len(r.Unobserved) > 0 {
		p.Linef("Not observed with this card: %s.", strings.Trim(fmt.Sprint(r.Unobserved), "[]"))
	}
	if r.Imitation != "" {
		p.Linef("To imitate this reader: %s", r.Imitation)
	}
}
