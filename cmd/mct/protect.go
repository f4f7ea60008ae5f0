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
	DryRun    bool          `json:"dry_run"`
	Range     client.Span   `json:"range"`
	Data      display.Hex   `json:"data"`
	Protected []client.Span `json:"newly_protected"`
}

func protectCommand(h *host) *cobra.Command {
	var o protectOptions
	c := &cobra.Command{
		Use:   "protect --offset N --length N",
		Short: "Make bytes read-only for good",
		Long: `Protect bytes, so that they keep their current values for good. Nothing can undo this, not even the
card's code. You are asked to confirm first.

An SLE4442 can protect only its first 32 bytes. An SLE4428 can protect any byte of its data. I2C cards
cannot protect bytes.`,
		Example: "  mct protect --offset 0x10 --length 4 --dry-run\n  mct protect --offset 0x10 --length 4 --code FFFFFF --permanent",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if !o.offset.given || !o.length.given {
				return usagef("say which bytes to protect, with both --offset and --length")
			}
			return o.withMemoryCard(o.run)
		},
	}
	o.cardOptions.register(h, c)
	o.codeOptions.register(h, c)
	c.Flags().Var(&o.offset, "offset", "the address of the first byte to protect")
	c.Flags().Var(&o.length, "length", "how many bytes to protect")
	c.Flags().BoolVar(&o.permanent, "permanent", false, "protect the bytes without asking")
	c.Flags().BoolVarP(&o.dryRun, "dry-run", "n", false, "only show what would be protected")
	return c
}

func (o *protectOptions) run(card *client.Card) error {
	t := card.Type
	if t.Protectable() == 0 {
		return refusedf("%w", client.ErrNoProtection)
	}
	wanted, err := o.within(min(t.Protectable(), t.UserSize()), "that can be protected")
	if err != nil {
		return err
	}
	r := protectReport{DryRun: o.dryRun, Range: wanted}
	r.Protected, err = card.Unlocked([]client.Span{wanted})
	if err != nil {
		return err
	}
	r.Data, err = card.Read(context.Background(), wanted)
	if err != nil {
		return err
	}
	if len(r.Protected) > 0 && !o.dryRun {
		if r.Data, err = o.protect(card, wanted); err != nil {
			return err
		}
	}
	return o.report(r, func(p *display.Page) {
		switch {
		case len(r.Protected) == 0:
			p.Linef("%v is protected already.", wanted)
		case o.dryRun:
			p.Linef("Would protect %v for good, with the values %v.", wanted, r.Data)
		default:
			p.Linef("Protected %s for good.", display.ListSpans(r.Protected))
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
		return advised{refusedf("%w. Nothing was changed; to protect its bytes without a code, give --type %s", err, codeless.Name)}
	}
	return err
}

// protect protects the wanted bytes, and returns their values. It reads them after the card has accepted its code, because some chips
// hide their data until then.
func (o *protectOptions) protect(card *client.Card, wanted client.Span) ([]byte, error) {
	if err := o.confirm(o.permanent, "--permanent", fmt.Sprintf("this protects %v, which can then never be changed again", wanted)); err != nil {
		return nil, err
	}
	interrupts := o.holdInterrupts()
	defer interrupts.release()
	if err := o.open(card, interrupts); err != nil {
		return nil, err
	}
	// A half-written card is refused, because protected bytes could make its interrupted job impossible to finish.
	if err := card.CheckWhole(); err != nil {
		return nil, err
	}
	data, err := card.Read(context.Background(), wanted)
	if err != nil {
		return nil, err
	}
	return data, adviseOnWrite(card.Protect(interrupts.ctx, client.Segment{Offset: wanted.Offset, Data: data}, nil))
}
