package main

import (
	"context"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
)

type compareOptions struct {
	cardOptions
	inputOptions
}

type difference struct {
	client.Span
	Card display.Hex `json:"card"`
	File display.Hex `json:"file"`
}

type compareReport struct {
	Type        string        `json:"type"`
	Same        bool          `json:"same"`
	Different   int           `json:"different"` // the number of bytes that differ
	Differences []difference  `json:"differences"`
	Ranges      []client.Span `json:"ranges"`
	LeftOut     []client.Area `json:"left_out"`

	// These are set only if the file is a backup.
	FileType   string        `json:"file_type,omitempty"`
	Protection []client.Span `json:"protection_differs,omitempty"`
}

func compareCommand(h *host) *cobra.Command {
	var o compareOptions
	c := &cobra.Command{
		Use:   "compare FILE",
		Short: "Show how a card differs from a file",
		Long: `Compare the card with a file, or with --data or --text. The file can be in any format that mct write takes.
Only the addresses that the file covers are compared, and the error counter and code of an SLE4428 are
skipped. If the file is a backup, the card's type and its protected bytes are compared too.

The card is not changed. The exit status is 0 if there is no difference, and 7 if there is one.`,
		Example: "  mct compare card.bin\n  mct compare backup.json --json\n  mct compare --text Hello",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(c *cobra.Command, arguments []string) error {
			in, err := o.load(h, c, arguments)
			if err != nil {
				return err
			}
			return o.withMemoryCard(func(card *client.Card) error { return o.run(card, in) })
		},
	}
	o.cardOptions.register(h, c)
	o.inputOptions.register(c)
	return c
}

func (o *compareOptions) run(card *client.Card, in input) error {
	if in.backup != nil && !card.SizeKnown && card.Type.Bus == in.backup.Type.Bus {
		if err := card.Expect(in.backup.Type); err != nil {
			return err
		}
	}
	if err := o.place(o.host, card, in); err != nil {
		return err
	}
	if !card.SizeKnown && in.content.CheckFits(card.Type.Size) != nil {
		return client.ErrUnknownSize
	}
	found, err := card.Compare(context.Background(), in.segments())
	if err != nil {
		return err
	}
	if found.MayBeHidden {
		o.noteHiddenData(readVerified)
	} else if len(found.Differences) > 0 {
		o.noteIfHiding(card, readVerified)
	}
	r := compareReport{Type: card.Type.Name, Differences: []difference{}, Ranges: found.Ranges, LeftOut: append([]client.Area{}, found.LeftOut...)}
	for _, d := range found.Differences {
		r.Differences = append(r.Differences, difference{Span: d.Span, Card: d.Old, File: d.New})
		r.Different += d.Length
	}
	if in.backup != nil {
		protected, err := card.Protected()
		if err != nil {
			return err
		}
		r.FileType = in.backup.Type.Name
		r.Protection = client.Span{Length: len(in.backup.Memory)}.Where(func(address int) bool {
			return client.Covers(protected, address) != client.Covers(in.backup.Protected, address)
		})
	}
	r.Same = r.Different == 0 && len(r.Protection) == 0 && !r.otherType()
	if err := o.report(r, r.text); err != nil || r.Same {
		return err
	}
	return exitError{code: exitDifferent}
}

func (r compareReport) otherType() bool { return r.FileType != "" && r.FileType != r.Type }

func (r compareReport) text(p *display.Page) {
	if r.Different == 0 {
		p.Linef("The card and the input are the same at %s.", display.Summarise(r.Ranges))
	} else {
		p.Linef("The card differs in %s:", display.CountBytes(r.Different))
		p.Linef("  %-15s %-23s    %s", "", "card", "file")
	}
	for _, d := range r.Differences {
		p.Change(client.Change{Span: d.Span, Old: d.Card, New: d.File}, "  ")
	}
	if r.otherType() {
		p.Linef("The card is %s, but the backup is of %s.", display.ACard(r.Type), display.ACard(r.FileType))
	}
	if len(r.Protection) > 0 {
		p.Linef("Protected on the card or in the backup, but not in both: %s.", display.ListSpans(r.Protection))
	}
	if len(r.LeftOut) > 0 {
		p.Linef("Not compared: %s.", listAreas(r.LeftOut))
	}
}
