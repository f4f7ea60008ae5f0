package main

import (
	"fmt"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// noteKeptHeader offers the flag only for a header that would do no harm.
func (o *writeOptions) noteKeptHeader(next memcard.Header, t memcard.Type) {
	if next.Suits(t) {
		o.notef("The file's header differs from the card's. To write it too, add --allow-header.")
	} else {
		o.notef("The file starts with % X, which readers would reject as the header of this %s. The card keeps its own.", next, t.Name)
	}
}

// checkHeader lets a plan's change of the header go ahead, or refuses it.
func (o *writeOptions) checkHeader(p *client.Plan, t memcard.Type) error {
	switch {
	case p.ChangesHeader():
		p.AllowHeader = true
		return o.confirmHeader(*p.Header, t)
	case p.Header != nil && !o.allowHeader:
		o.noteKeptHeader(*p.Header, t)
	}
	return nil
}

func (o *writeOptions) confirmHeader(next memcard.Header, t memcard.Type) error {
	if next.Suits(t) {
		const warning = "this changes bytes 0-3, the card's header (user data usually starts at --offset 0x20)"
		if o.dryRun && !o.allowHeader {
			o.notef("Warning: %s. It needs --allow-header.", warning)
		}
		return o.confirm(o.allowHeader || o.dryRun, "--allow-header", warning)
	}
	warning := fmt.Sprintf("this would make bytes 0-3, the card's header, % X, which readers reject on this %s. "+
		"The card could go mute, and only some readers can repair that. User data usually starts at --offset 0x20", next, t.Name)
	switch {
	case !o.dryRun && !o.allowHeader:
		return refusedf("%s. Nothing was written", warning)
	case !o.dryRun && isTerminal(o.stdin):
		return o.askYes(warning)
	}
	o.notef("Warning: %s.", warning)
	return nil
}
