package main

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/memcard"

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
		if r.Data, err = o.lock(card, wanted); err != nil {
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

func (o *protectOptions) open(card *client.Card, interrupts interruption) error {
	if card.Type.CodeBytes == 0 {
		return nil
	}
	err := card.Verify(interrupts.exceptDuring(o.ask))
	if errors.Is(err, client.ErrNoCode) {
		codeless := pick(card.Type.Bus == memcard.ThreeWire, memcard.SLE4418, memcard.SLE4432)
		return advised{refusedf("%w. Nothing was changed; to lock it without a code, give --type %s", err, codeless.Name)}
	}
	return err
}

// lock returns the values that it has locked. It reads them once the card has its code, since some chips hide them until then.
func (o *protectOptions) lock(card *client.Card, wanted client.Span) ([]byte, error) {
	if err := o.confirm(o.permanent, "--permanent", fmt.Sprintf("%v can never be changed again", wanted)); err != nil {
		return nil, err
	}
	interrupts := o.holdInterrupts()
	defer interrupts.release()
	if err := o.open(card, interrupts); err != nil {
		return nil, err
	}
	if err := card.CheckWhole(); err != nil { // locked bytes could keep that job from ever being finished
		return nil, err
	}
	data, err := card.Read(context.Background(), wanted)
	if err != nil {
		return nil, err
	}
	return data, adviseOnWrite(card.Protect(interrupts.ctx, client.Segment{Offset: wanted.Offset, Data: data}, nil))
}
