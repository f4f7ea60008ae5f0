package main

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/memcard"
)

// noteKeptHeader tells the user that the file's header is not written. It suggests --allow-header only if the card's header is not
// protected, and readers would accept the new one.
func (o *writeOptions) noteKeptHeader(card *client.Card, next memcard.Header) error {
	if !next.Suits(card.Type) {
		o.notef("The file starts with % X, which readers would reject as the header of this %s. The card keeps its own header.", next, display.CardName(card.Type.Name))
		return nil
	}
	_, err := card.Plan(context.Background(), []client.Segment{{Data: next[:]}}, client.PlanOptions{AllowHeader: true})
	if _, isProtected := errors.AsType[client.ProtectedError](err); isProtected {
		o.notef("The file's header differs from the card's, which is protected. The card keeps its own header.")
		return nil
	}
	if err == nil {
		o.notef("The file's header differs from the card's. To write it too, add --allow-header.")
	}
	return err
}

// checkHeader lets a plan's change of the header go ahead, or refuses it.
func (o *writeOptions) checkHeader(card *client.Card, p *client.Plan) error {
	switch {
	case p.ChangesHeader():
		p.AllowHeader = true
		return o.confirmHeader(*p.Header, card.Type)
	case p.Header != nil && !o.allowHeader:
		return o.noteKeptHeader(card, *p.Header)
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
	warning := fmt.Sprintf("this would change the card's header (bytes 0-3) to % X, which readers reject on this %s. "+
		"The card could then stop working, and only some readers can repair it", next, display.CardName(t.Name))
	// Suggest --offset only without --allow-header. With that flag, the user means to write the header, and the command may be
	// `mct restore`, which has no --offset.
	if !o.allowHeader {
		warning += ". User data usually starts at --offset 0x20"
	}
	switch {
	case !o.dryRun && !o.allowHeader:
		return refusedf("%s. Nothing was written", warning)
	case !o.dryRun && isTerminal(o.stdin):
		return o.askYes(warning)
	}
	o.notef("Warning: %s.", warning)
	return nil
}
