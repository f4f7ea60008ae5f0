package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/hexfile"
)

type writeOptions struct {
	cardOptions
	codeOptions
	offset                             number
	format, data                       string
	dryRun, allowHeader, skipProtected bool
}

func writeCommand() *cobra.Command {
	var o writeOptions
	c := &cobra.Command{
		Use:   "write FILE",
		Short: "Write a file to a card",
		Long: `Write the bytes that differ, and read them back. FILE may be raw bytes, hex text, Intel HEX, or the output
of xxd, hexdump -C or mct read; - is standard input. Everything is checked before the first byte is written.

A full dump leaves the header alone, as well as the error counter and code of an SLE4428. To repair an
overwritten header, give --type and --allow-header.`,
		Example: `  mct write card.bin --dry-run
  mct write card.bin --code FFFFFF
  mct write --data "CA FE 13 37" --offset 0x30
  mct write --data "A2 13 10 91" --type sle4442 --allow-header`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, arguments []string) error {
			name, content, err := o.load(arguments)
			if err != nil {
				return err
			}
			return o.withMemoryCard(func(card *client.Card) error { return o.run(card, name, content) })
		},
	}
	o.cardOptions.register(c)
	o.codeOptions.register(c)
	c.Flags().Var(&o.offset, "offset", "where the file's first byte goes (default: 0, or the file's own address)")
	c.Flags().StringVarP(&o.format, "format", "f", "", "raw, hex, ihex or dump (default: by content and name)")
	c.Flags().StringVar(&o.data, "data", "", "write these bytes in `hex` instead of a file")
	c.Flags().BoolVarP(&o.dryRun, "dry-run", "n", false, "only show what would change")
	c.Flags().BoolVar(&o.allowHeader, "allow-header", false, "change the card's header, bytes 0-3; with a wrong one, most readers reject the card")
	c.Flags().BoolVar(&o.skipProtected, "skip-protected", false, "leave protected bytes that differ alone, instead of refusing")
	complete(c, "format", formatNames)
	return c
}

// readInput reads a file, or with "-" standard input, of at most limit bytes.
func readInput(name string, limit int) (data []byte, err error) {
	file := os.Stdin
	if name != "-" {
		file, err = os.Open(name)
		if err != nil {
			return nil, usagef("%w", err)
		}
	}
	data, err = io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, usagef("%w", err)
	}
	if len(data) > limit {
		return nil, usagef("%s is too large: over %d MiB", name, limit>>20)
	}
	return data, nil
}

func (o *writeOptions) load(arguments []string) (name string, content hexfile.Content, err error) {
	format, err := hexfile.ParseFormat(o.format)
	data := []byte(o.data)
	switch {
	case err != nil:
		return "", nil, usagef("%w", err)
	case (len(arguments) == 1) == (o.data != ""):
		return "", nil, usagef("give one FILE, or --data. See `mct write --help`")
	case o.data != "":
		name, format = "--data", hexfile.Hex
	default:
		name = arguments[0]
		data, err = readInput(name, 4*hexfile.MaxAddress)
		if err != nil {
			return "", nil, err
		}
	}
	file, err := hexfile.Parse(name, data, format)
	content = file.Content
	if err != nil {
		return "", nil, usagef("%s: %w. Nothing was written", name, err)
	}
	if o.offset.given {
		content.MoveTo(o.offset.value)
	}
	return name, content, nil
}

type change struct {
	client.Span
	Old hexBytes `json:"old"`
	New hexBytes `json:"new"`
}

type writeReport struct {
	Type      string        `json:"type"`
	DryRun    bool          `json:"dry_run"`
	Changed   int           `json:"changed"`
	Changes   []change      `json:"changes"`
	LeftAlone []client.Area `json:"left_alone"`
	Omitted   int           `json:"omitted"` // bytes in those areas that differ from the file
	Ranges    []client.Span `json:"ranges"`  // that the file covers
}

func (o *writeOptions) run(card *client.Card, name string, content hexfile.Content) error {
	if err := o.checkFits(card, name, content); err != nil {
		return err
	}
	p, err := card.Plan(context.Background(), segmentsOf(content), client.PlanOptions{AllowHeader: o.allowHeader, SkipProtected: o.skipProtected})
	if err != nil {
		return err
	}
	if err := o.checkHeader(p, card.Type); err != nil {
		return err
	}
	if !o.dryRun {
		if err := carryOut(card, p, o.ask); err != nil {
			return err
		}
	}
	r := newWriteReport(card, p, o.dryRun)
	return o.report(r, r.text)
}

func (o *writeOptions) checkFits(card *client.Card, name string, content hexfile.Content) error {
	end := content[len(content)-1].End()
	if err := measureFor(card, end); err != nil {
		return err
	}
	t := card.Type
	if err := content.CheckFits(card.Capacity()); err != nil {
		return usagef("%s: %w. Nothing was written", name, err)
	}
	if o.format == "" && content.EndsShortOf(t.Size) && end != t.UserSize() {
		notef("Warning: the last row of %s is short, and ends just before the card does. Was a byte deleted from it?", escape(name))
	}
	return nil
}

func segmentsOf(content hexfile.Content) (segments []client.Segment) {
	for _, s := range content {
		segments = append(segments, client.Segment{Offset: s.Address, Data: s.Data})
	}
	return segments
}

func carryOut(card *client.Card, p *client.Plan, code client.CodeFunc) error {
	interrupts := holdInterrupts()
	defer interrupts.release()
	return adviseOnWrite(card.Write(interrupts.ctx, p, interrupts.exceptDuring(code)))
}

func newWriteReport(card *client.Card, p *client.Plan, dryRun bool) writeReport {
	r := writeReport{Type: card.Type.Name, DryRun: dryRun, Changes: []change{}, LeftAlone: []client.Area{}, Omitted: p.Omitted, Ranges: p.Ranges}
	r.LeftAlone = append(r.LeftAlone, p.LeftAlone...)
	for _, c := range p.Changes {
		r.Changes = append(r.Changes, change{Span: c.Span, Old: c.Old, New: c.New})
		r.Changed += c.Length
	}
	return r
}

func (r writeReport) text(p *page) {
	switch {
	case r.Changed == 0 && r.Omitted == 0:
		p.linef("Nothing to write: the card holds this already, at %s.", summarise(r.Ranges))
	case r.Changed == 0:
		p.linef("Nothing was written to %s: all that differs is left alone.", summarise(r.Ranges))
	case r.DryRun:
		p.linef("Would change %s of the %s:", countBytes(r.Changed), r.Type)
		for _, c := range r.Changes {
			for i := 0; i < c.Length; i += 8 {
				end := min(i+8, c.Length)
				p.linef("  %-15v %-23v -> %v", client.Span{Offset: c.Offset + i, Length: end - i}, c.Old[i:end], c.New[i:end])
			}
		}
	default:
		var changed []client.Span
		for _, c := range r.Changes {
			changed = append(changed, c.Span)
		}
		p.linef("Wrote %s to the %s and read them back: %s.", countBytes(r.Changed), r.Type, summarise(changed))
	}
	var names []string
	for _, a := range r.LeftAlone {
		names = append(names, fmt.Sprintf("%s (%v)", a.Name, a.Span))
	}
	if len(names) > 0 {
		p.linef("Left alone: %s.", strings.Join(names, ", "))
	}
	if r.Omitted > 0 {
		p.linef("There, the card differs from the file in %s.", countBytes(r.Omitted))
	}
}
