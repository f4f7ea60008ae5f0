package main

import (
	"fmt"
	"os"

	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/memcard"
)

var headerArea = area{Name: "header", span: span{Offset: 0, Length: len(memcard.Header{})}}

// plannedHeader returns the header that the plan would leave on the card.
func plannedHeader(s *session.Session, p *plan) (h memcard.Header, err error) {
	stored, err := s.Read(0, len(h))
	copy(h[:], stored)
	for _, run := range p.differences(headerArea.span) {
		copy(h[run.Offset:], p.next[run.Offset:run.end()])
	}
	return h, err
}

// leaveHeader keeps the card's header from a full dump. It offers the flag only for a header that would do no harm.
func leaveHeader(s *session.Session, p *plan) error {
	next, err := plannedHeader(s, p)
	switch {
	case err != nil:
		return err
	case len(p.differences(headerArea.span)) == 0:
	case next.Suits(s.Card.Type):
		notef("The file's header differs from the card's. To write it too, add --allow-header.")
	default:
		notef("The file starts with % X, which readers would reject as the header of this %s. The card keeps its own.", next, s.Card.Type.Name)
	}
	p.leave(headerArea)
	return nil
}

// confirmHeader lets a change of the header go ahead, or refuses it.
func (o *writeOptions) confirmHeader(s *session.Session, p *plan) error {
	next, err := plannedHeader(s, p)
	if err != nil {
		return err
	}
	if next.Suits(s.Card.Type) {
		const warning = "this changes bytes 0-3, the card's header (user data usually starts at --offset 0x20)"
		if o.dryRun && !o.allowHeader {
			notef("Warning: %s. It needs --allow-header.", warning)
		}
		return confirm(o.allowHeader || o.dryRun, "--allow-header", warning)
	}
	warning := fmt.Sprintf("this would make bytes 0-3, the card's header, % X, which readers reject on this %s. "+
		"The card could go mute, and only some readers can repair that. User data usually starts at --offset 0x20", next, s.Card.Type.Name)
	switch {
	case !o.dryRun && !o.allowHeader:
		return refusedf("%s. Nothing was written", warning)
	case !o.dryRun && isTerminal(os.Stdin):
		return ask(warning)
	}
	notef("Warning: %s.", warning)
	return nil
}
