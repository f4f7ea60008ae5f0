package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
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
			return o.withMemoryCard(func(s *session.Session) error { return o.run(s, name, content) })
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
	content, err = hexfile.Parse(name, data, format)
	if err != nil {
		return "", nil, usagef("%s: %w. Nothing was written", name, err)
	}
	if o.offset.given {
		content.MoveTo(o.offset.value)
	}
	return name, content, nil
}

type change struct {
	span
	Old hexBytes `json:"old"`
	New hexBytes `json:"new"`
}

type writeReport struct {
	Type      string   `json:"type"`
	DryRun    bool     `json:"dry_run"`
	Changed   int      `json:"changed"`
	Changes   []change `json:"changes"`
	LeftAlone []area   `json:"left_alone"`
	Omitted   int      `json:"omitted"` // bytes in those areas that differ from the file
	Ranges    []span   `json:"ranges"`  // that the file covers
}

func (o *writeOptions) run(s *session.Session, name string, content hexfile.Content) error {
	if err := measureFor(s, content[len(content)-1].End()); err != nil {
		return err
	}
	t := s.Card.Type
	if t.Bus == memcard.I2C && t.AddressBytes == 0 {
		return errUnknownSize
	}
	if err := content.CheckFits(t.Size); err != nil {
		return usagef("%s: %w. Nothing was written", name, err)
	}
	if o.format == "" && content.EndsShortOf(t.Size) && content[len(content)-1].End() != t.UserSize() {
		notef("Warning: the last row of %s is short, and ends just before the card does. Was a byte deleted from it?", escape(name))
	}
	p, err := newPlan(s, content)
	if err != nil {
		return err
	}
	if err := o.restrict(s, p); err != nil {
		return err
	}
	r := writeReport{Type: t.Name, DryRun: o.dryRun, Changes: []change{}, LeftAlone: p.leftAlone, Omitted: p.omitted, Ranges: p.ranges()}
	for _, run := range p.differences(span{Offset: 0, Length: len(p.old)}) {
		r.Changes = append(r.Changes, change{span: run, Old: p.old[run.Offset:run.end()], New: p.next[run.Offset:run.end()]})
		r.Changed += run.Length
	}
	if r.Changed > 0 && !o.dryRun {
		if err := o.carryOut(s, p); err != nil {
			return err
		}
	}
	return o.report(r, r.text)
}

func (o *writeOptions) carryOut(s *session.Session, p *plan) error {
	// An SLE4418 can pass for an SLE4428 until it takes a write without a code. A real one ignores that write.
	if s.Card.Type == memcard.SLE4428 && !s.Card.Open {
		if err := p.carryOut(s); !errors.Is(err, session.StatusError(apdu.NotVerified)) {
			return err
		}
	}
	if err := o.open(s); err != nil {
		return err
	}
	return p.carryOut(s)
}

// restrict takes out of the plan what must be left alone, or refuses it.
func (o *writeOptions) restrict(s *session.Session, p *plan) error {
	fullDump := p.covered >= s.Card.Type.UserSize()
	for _, a := range securityAreas(s.Card.Type) {
		if !fullDump && len(p.differences(a.span)) > 0 {
			return refusedf("%v is the card's %s, which `mct verify` and `mct change-code` look after. Nothing was written", a.span, a.Name)
		}
		p.leave(a)
	}
	if s.Card.HasHeader && !o.allowHeader && fullDump {
		if err := leaveHeader(s, p); err != nil {
			return err
		}
	}
	locked, err := s.Locked()
	if err != nil {
		return err
	}
	blocked := spansOf(min(len(locked), len(p.old)), func(address int) bool { return locked[address] && p.old[address] != p.next[address] })
	if len(blocked) > 0 && !o.skipProtected {
		return refusedf("protected bytes would change: %s. Nothing was written; to write the rest, add --skip-protected", listSpans(blocked))
	}
	for _, run := range blocked {
		p.leave(area{Name: "protected", span: run})
	}
	p.header = s.Card.HasHeader && len(p.differences(headerArea.span)) > 0
	if p.header {
		return o.confirmHeader(s, p)
	}
	return nil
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
				p.linef("  %-15v %-23v -> %v", span{Offset: c.Offset + i, Length: end - i}, c.Old[i:end], c.New[i:end])
			}
		}
	default:
		var changed []span
		for _, c := range r.Changes {
			changed = append(changed, c.span)
		}
		p.linef("Wrote %s to the %s and read them back: %s.", countBytes(r.Changed), r.Type, summarise(changed))
	}
	var names []string
	for _, a := range r.LeftAlone {
		names = append(names, fmt.Sprintf("%s (%v)", a.Name, a.span))
	}
	if len(names) > 0 {
		p.linef("Left alone: %s.", strings.Join(names, ", "))
	}
	if r.Omitted > 0 {
		p.linef("There, the card differs from the file in %s.", countBytes(r.Omitted))
	}
}
