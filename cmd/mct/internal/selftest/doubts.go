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

// observe has the driver try the reader, and adds what it has seen to the report.
func (r *Report) observe(s *session.Session, scratch []byte) (string, error) {
	answer, err := s.Control(control.Observe, scratch)
	r.Doubts.Decode(answer)
	return "see below", err
}

// twinOf returns the virtual reader with a real one's USB ID, or else the first of its family.
func twinOf(facts control.Facts) (name string, found bool) {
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

// imitate keeps the findings that are doubts of this reader's twin, and works out the command line that sets them.
func (r *Report) imitate(s *session.Session) {
	twin, found := twinOf(s.Facts)
	if !found {
		return
	}
	words := []string{"mct virtual --reader", twin}
	if s.Card != nil && slices.Contains(virtual.CardNames(), s.Card.Type.Name) {
		words = append(words, "--card", s.Card.Type.Name)
	} else if s.Facts[control.FactCard] == "processor" {
		words = append(words, fmt.Sprintf("--card t1 --atr %X", s.ATR))
	}
	own := doubt.Findings{}
	for _, d := range doubt.Of(twin) {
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
