package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
)

func eraseCommand(h *host) *cobra.Command {
	var o changeOptions
	var yes bool
	c := &cobra.Command{
		Use:   "erase",
		Short: "Set a card's user data to FF",
		Long: `Set all the user data to FF, including any applications and their directory (the DIR). You are asked to
confirm first.

These stay as they are: the header, the maker's data in the first 32 bytes of an SLE card, protected
bytes, the error counter and the code.`,
		Example: "  mct erase --dry-run\n  mct erase --yes --code FFFFFF\n  mct erase --type 24c64",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return o.withMemoryCard(func(card *client.Card) error { return o.erase(card, yes) })
		},
	}
	o.register(h, c)
	c.Flags().BoolVarP(&yes, "yes", "y", false, "erase without asking")
	return c
}

func (o *changeOptions) erase(card *client.Card, yes bool) error {
	p, err := o.planErase(card)
	if err != nil {
		return err
	}
	o.warnOfLargerChip(card)
	r := newWriteReport(card, p, o.dryRun)
	warning := fmt.Sprintf("this erases %s of data%s", display.CountBytes(r.Changed), pick(len(p.Damages) > 0, ", including "+listAreas(p.Damages), ""))
	if err := o.cardOptions.confirm(yes || o.dryRun || r.Changed == 0, "--yes", warning); err != nil {
		return err
	}
	return o.apply(card, p, r, writeReport.erasedText)
}

// planErase plans the erase. If the card may be hiding its data, planErase presents the code and plans again, so that the user is
// asked to confirm what will really be erased.
func (o *changeOptions) planErase(card *client.Card) (*client.Plan, error) {
	p, err := card.PlanErase(context.Background())
	if err != nil {
		return nil, err
	}
	switch hidden, err := card.MayHideData(); {
	case err != nil || !hidden:
		return p, err
	case o.dryRun && !p.MayBeHidden:
		o.noteHiddenData(readVerified)
		return p, nil
	case p.MayBeHidden && !o.mayReveal(): // apply warns that the card may be hiding data
		return p, nil
	}
	if err := o.reveal(card); err != nil {
		return nil, err
	}
	return card.PlanErase(context.Background())
}

func (r writeReport) erasedText(p *display.Page) {
	if r.Changed == 0 {
		p.Linef("There is nothing to erase.")
	} else {
		p.Linef("%s %s of the %s: %s.", pick(r.DryRun, "Would erase", "Erased"), display.CountBytes(r.Changed), display.CardName(r.Type),
			display.Summarise(r.changedSpans()))
	}
	r.noteUnread(p)
	if len(r.LeftAlone) > 0 {
		p.Linef("Left alone: %s.", listAreas(r.LeftAlone))
	}
	if slices.ContainsFunc(r.LeftAlone, func(a client.Area) bool { return a.Name == client.LockedDirectory }) {
		p.Linef("The DIR is protected, so it still lists its applications. Their data is gone, so the DIR now counts as damaged.")
	}
}
