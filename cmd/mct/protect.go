package main

import (
	"context"
	"fmt"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"

	"github.com/spf13/cobra"
)

type protectOptions struct {
	cardOptions
	codeOptions
	rangeOptions
	permanent, dryRun bool
}

type protectReport struct {
	DryRun bool          `json:"dry_run"`
	Range  client.Span   `json:"range"`
	Data   display.Hex   `json:"data"`
	Locked []client.Span `json:"newly_protected"`
}

func protectCommand(h *host) *cobra.Command {
	var o protectOptions
	c := &cobra.Command{
		Use:   "protect --offset N --length N",
		Short: "Lock bytes for good",
		Long: `Lock bytes at the values that they hold. Nothing can undo this. An SLE4442 can lock its first 32
bytes, and an SLE4428 any.`,
		Example: "  mct protect --offset 0x10 --length 4 --dry-run\n  mct protect --offset 0x10 --length 4 --code FFFFFF --permanent",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if !o.offset.given || !o.length.given {
				return usagef("say which bytes to lock, with both --offset and --length")
			}
			return o.withMemoryCard(o.run)
		},
	}
	o.cardOptions.register(h, c)
	o.codeOptions.register(h, c)
	c.Flags().Var(&o.offset, "offset", "the first byte to lock")
	c.Flags().Var(&o.length, "length", "how many bytes to lock")
	c.Flags().BoolVar(&o.permanent, "permanent", false, "lock without asking")
	c.Flags().BoolVarP(&o.dryRun, "dry-run", "n", false, "only show what would be locked")
	return c
}

func (o *protectOptions) run(card *client.Card) error {
	t := card.Type
	if t.Protectable() == 0 {
		return refusedf("%w", client.ErrNoProtection)
	}
	wanted, err := o.within(min(t.Protectable(), t.UserSize()), "that can be locked")
	if err != nil {
		return err
	}
	r := protectReport{DryRun: o.dryRun, Range: wanted}
	r.Locked, err = card.Unlocked([]client.Span{wanted})
	if err != nil {
		return err
	}
	r.Data, err = card.Read(context.Background(), wanted)
	if err != nil {
		return err
	}
	if len(r.Locked) > 0 && !o.dryRun {
		if err := o.lock(card, wanted, r.Data); err != nil {
			return err
		}
	}
	return o.report(r, func(p *display.Page) {
		switch {
		case len(r.Locked) == 0:
			p.Linef("%v is locked already.", wanted)
		case o.dryRun:
			p.Linef("Would lock %v for good, holding %v.", wanted, r.Data)
		default:
			p.Linef("Locked %s for good.", display.ListSpans(r.Locked))
		}
	})
}

func (o *protectOptions) lock(card *client.Card, wanted client.Span, data []byte) error {
	if err := o.confirm(o.permanent, "--permanent", fmt.Sprintf("%v can never be changed again", wanted)); err != nil {
		return err
	}
	interrupts := o.holdInterrupts()
	defer interrupts.release()
	return adviseOnWrite(card.Protect(interrupts.ctx, client.Segment{Offset: wanted.Offset, Data: data}, interrupts.exceptDuring(o.ask)))
}
