package main

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/textfile"
	"ifdmct/internal/atomicfile"
	"ifdmct/protocols/guard"
)

var formatNames = []string{"raw", "hex", "ihex", "dump", "text"}

type readOptions struct {
	cardOptions
	rangeOptions
	codeOptions
	output, format, encoding string
	app                      aidFlag
	force, verify, insist    bool
}

type readReport struct {
	Type string `json:"type"`
	client.Span
	Data display.Hex `json:"data"`
	Text *string     `json:"text,omitempty"`

	SizeProven bool `json:"size_proven"` // if false, the card may be larger than Type says
}

func readCommand(h *host) *cobra.Command {
	var o readOptions
	c := &cobra.Command{
		Use:   "read",
		Short: "Show or save a card's memory",
		Long: `Read the card's memory, and show it or save it to a file. You do not normally need the card's code.

Unless you give --format, the format depends on where the output goes:

    a terminal                   a hex dump that marks the header, the DIR and protected bytes
    -o with .hex, .txt or .csv   hex text
    -o with .ihex or .ihx        Intel HEX
    -o with .xxd                 a hex dump
    any other file, or a pipe    raw bytes

--format text shows the user data as text, without any FF or 00 bytes at its end.`,
		Example: "  mct read\n  mct read -o card.bin\n  mct read --offset 0x20 --length 16 --format hex\n  mct read --format text\n  mct read --app F041424301 -o notes.bin\n  mct read --type 24c64 -o card.ihex",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			format, err := o.parseFormat()
			if err != nil {
				return err
			}
			if err := h.confirmReplace(o.output, o.force || !o.toFile()); err != nil {
				return err
			}
			return o.withMemoryCard(func(card *client.Card) error { return o.run(card, format) })
		},
	}
	o.cardOptions.register(h, c)
	o.codeOptions.register(h, c)
	insistFlag(c, &o.insist)
	c.Flags().BoolVar(&o.verify, "verify", false, "present the code before reading, for a chip that hides data until then (--code implies this)")
	c.Flags().StringVarP(&o.output, "output", "o", "", "save to this `file`")
	c.Flags().BoolVar(&o.force, "force", false, "replace an existing file without asking")
	c.Flags().StringVarP(&o.format, "format", "f", "", "the output format: raw, hex, ihex, dump or text")
	encodingFlag(c, &o.encoding, "the text on the card")
	c.Flags().Var(&o.app, "app", "read the content of the application with this AID; --offset then counts from its start")
	c.Flags().Var(&o.offset, "offset", "the address of the first byte to read, such as 32 or 0x20")
	c.Flags().Var(&o.length, "length", "how many bytes to read (default: to the end)")
	complete(c, "format", formatNames)
	return c
}

func (o *readOptions) parseFormat() (hexfile.Format, error) {
	if _, err := textfile.Lookup(o.encoding); err != nil {
		return "", usagef("%w", err)
	}
	if strings.EqualFold(o.format, "text") || (o.format == "" && o.encoding != "") {
		return hexfile.Text, nil
	}
	format, err := hexfile.ParseFormat(o.format)
	if err != nil || (format != hexfile.Auto && !slices.Contains(formatNames, string(format))) {
		return "", usagef("a card cannot be saved in the format %q: use %s", o.format, strings.Join(formatNames, ", "))
	}
	return format, nil
}

func (o *readOptions) toFile() bool { return o.output != "" && o.output != "-" }

func (o *readOptions) presentsCode() bool { return o.verify || o.code.text != "" }

// wanted returns the range to read. If the range runs to the end of a card whose size is unproven, wanted tells the user.
func (o *readOptions) wanted(card *client.Card, format hexfile.Format) (client.Span, error) {
	if format == hexfile.Text && !o.length.given && (!card.SizeKnown || card.Type.UserSize() < card.Type.Size) {
		return o.within(card.Type.UserSize(), "that can be read as text") // decode checks that the text ends within this range
	}
	end := math.MaxInt
	if o.length.given {
		end = o.offset.value + o.length.value
	}
	if err := measureFor(card, end); err != nil {
		return client.Span{}, err
	}
	if !card.SizeKnown && end > card.Type.Size {
		return client.Span{}, client.ErrUnknownSize
	}
	if !o.length.given {
		o.noteUnprovenSize(card)
	}
	return o.within(card.Type.Size, "of the card")
}

// wantedOfOpenCard returns the range to read, and presents the code if the user has asked for that. It checks --offset and --length
// first, so that a bad range costs no try. It looks for an application last, because the card may hide it until it is open.
func (o *readOptions) wantedOfOpenCard(card *client.Card, format hexfile.Format) (s client.Span, err error) {
	if o.app == nil {
		if s, err = o.wanted(card, format); err != nil {
			return s, err
		}
	}
	if o.presentsCode() {
		card.Insist = o.insist
		err = card.Verify(o.ask)
	}
	switch {
	case errors.Is(err, client.ErrNoCode):
		return s, advised{refusedf("%w. Read it without --code and --verify", err)}
	case err != nil || o.app == nil:
		return s, err
	}
	return o.wantedOfApplication(card)
}

func (o *readOptions) wantedOfApplication(card *client.Card) (client.Span, error) {
	a, err := card.Application(o.app)
	if errors.Is(err, client.ErrNoApplication) {
		o.noteIfHiding(card, "add --verify")
	}
	if err != nil || (!o.offset.given && !o.length.given) {
		return a.Content, err
	}
	s, err := o.within(a.Content.Length, "of the application")
	s.Offset += a.Content.Offset
	return s, err
}

// warnOfLostAddress warns if data from the middle of a card is saved in a format that does not record its address.
func (o *readOptions) warnOfLostAddress(r readReport, format hexfile.Format) {
	if r.Offset != 0 && format != hexfile.Intel && format != hexfile.Dump {
		o.notef("Warning: this file does not record the address of its data, so `mct write` would put the data at 0 unless you add --offset 0x%X. "+
			"--format dump and --format ihex record the address.", r.Offset)
	}
}

func (o *readOptions) read(card *client.Card, format hexfile.Format) (client.Span, []byte, error) {
	if format == hexfile.Text && !o.offset.given && o.app == nil {
		o.offset.value = card.UserData().Offset
	}
	isPlain := o.app == nil && !o.presentsCode()
	if isPlain && !o.length.given && card.SizeKnown && card.SizeBasis == guard.SizeSampled && o.offset.value < card.Type.Size {
		return o.readToSampledEnd(card)
	}
	wanted, err := o.wantedOfOpenCard(card, format)
	if err != nil {
		return wanted, nil, err
	}
	data, err := card.Read(context.Background(), wanted)
	return wanted, data, err
}

// readToSampledEnd reads to the end of a card whose size was guessed from samples. Checking that size reads the whole card anyway, so
// the wanted range is taken from that data.
func (o *readOptions) readToSampledEnd(card *client.Card) (client.Span, []byte, error) {
	memory, err := card.ReadAll(context.Background())
	if err != nil {
		return client.Span{}, nil, err
	}
	o.noteUnprovenSize(card)
	wanted, err := o.within(len(memory), "of the card")
	if err != nil {
		return wanted, nil, err
	}
	return wanted, memory[wanted.Offset:], nil
}

func (o *readOptions) run(card *client.Card, format hexfile.Format) error {
	wanted, data, err := o.read(card, format)
	if err != nil {
		return err
	}
	if card.Silent {
		return client.ErrSilent
	}
	r := readReport{Type: card.Type.Name, Span: wanted, Data: data, SizeProven: card.SizeKnown && card.SizeBasis == guard.SizeProven}
	if format == hexfile.Text {
		text, err := o.decode(card, wanted, data)
		if err != nil {
			return err
		}
		r.Text = &text
	}
	toFile := o.toFile()
	switch {
	case o.json && !toFile:
		return o.report(r, nil)
	case format == hexfile.Auto && toFile:
		format = hexfile.FormatOf(o.output)
	case format == hexfile.Auto && isTerminal(o.stdout):
		format = hexfile.Dump
	case format == hexfile.Raw && !toFile && isTerminal(o.stdout):
		return usagef("raw bytes are not printed to a terminal, which could take them for control characters. Use -o FILE or a pipe")
	}
	encoded, err := o.encode(card, r, format)
	if err != nil {
		return err
	}
	if (toFile || isRegularFile(o.stdout)) && o.app == nil && format != hexfile.Text {
		o.warnOfLostAddress(r, format)
	}
	if !toFile {
		_, err = o.stdout.Write(encoded)
		return err
	}
	if err := atomicfile.Write(o.output, encoded, 0o600); err != nil {
		return err
	}
	return o.report(r, func(*display.Page) {
		o.notef("Saved %s of the %s to %s: %v.", display.CountBytes(len(data)), display.CardName(r.Type), display.Escape(o.output), wanted)
	})
}

func (o *readOptions) decode(card *client.Card, wanted client.Span, data []byte) (string, error) {
	if !card.SizeKnown && !o.length.given && o.app == nil && wanted.Length > 0 && data[len(data)-1] != client.Erased {
		return "", client.ErrUnknownSize
	}
	encoding, err := textfile.Lookup(o.encoding)
	if err != nil {
		return "", err
	}
	text, err := encoding.DecodeStored(data)
	if !utf8.ValidString(text) {
		o.notef("Warning: these bytes are not all UTF-8 text. Narrow the range with --offset and --length, or give --encoding.")
	}
	return text, err
}

// encode returns the data in the output format. With --app, addresses count from the application's start, as they do for `mct write
// --app`.
func (o *readOptions) encode(card *client.Card, r readReport, format hexfile.Format) ([]byte, error) {
	if o.app != nil {
		r.Offset = o.offset.value
	}
	switch {
	case format == hexfile.Text && !o.toFile() && isTerminal(o.stdout):
		return []byte(display.Escape(*r.Text) + "\n"), nil
	case format == hexfile.Text:
		return []byte(*r.Text), nil
	case format == hexfile.Hex:
		return hexfile.EncodeHex(r.Data), nil
	case format == hexfile.Intel:
		return hexfile.EncodeIntel(r.Offset, r.Data), nil
	case format == hexfile.Dump && o.app != nil:
		return hexfile.EncodeDump(r.Offset, r.Data, nil, false), nil
	case format == hexfile.Dump:
		marks, err := marksOf(card)
		return hexfile.EncodeDump(r.Offset, r.Data, marks, !o.toFile() && o.wantsColour()), err
	default:
		return r.Data, nil
	}
}

// Colours of the dump.
const (
	red     = "31"
	yellow  = "33"
	blue    = "34"
	magenta = "35"
	cyan    = "36"
)

func marksOf(card *client.Card) ([]hexfile.Mark, error) {
	layout, err := card.Layout()
	if err != nil {
		return nil, err
	}
	protected, err := card.Protected()
	if err != nil {
		return nil, err
	}
	var marks []hexfile.Mark
	mark := func(name, colour string, s client.Span) {
		marks = append(marks, hexfile.Mark{Name: name, Start: s.Offset, End: s.End(), Colour: colour})
	}
	if card.HasHeader {
		mark("header", yellow, client.Span{Offset: 0, Length: len(layout.Header)})
	}
	mark("DIR", cyan, client.Span{Offset: layout.Directory.Start, Length: layout.Directory.Size})
	for _, a := range layout.Applications {
		mark("application", blue, client.Span{Offset: a.Data.Start, Length: a.Data.Size})
	}
	for _, area := range card.SecurityAreas() {
		mark(area.Name, magenta, area.Span)
	}
	for _, run := range protected {
		mark("protected", red, run)
	}
	return marks, nil
}
