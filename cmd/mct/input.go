package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/textfile"
	"ifdmct/internal/driver/bounded"
	"ifdmct/protocols/memcard"
)

// input is the content for a card, as given by a file, --data or --text.
type input struct {
	name    string
	content hexfile.Content
	backup  *client.Backup // set if the file is a backup
	isText  bool
}

// inputOptions are the flags of the commands that take such content.
type inputOptions struct {
	offset, length               number
	format, data, text, encoding string
}

func encodingFlag(c *cobra.Command, name *string, of string) {
	c.Flags().StringVar(name, "encoding", "", "the `name` of the encoding of "+of+", such as latin1 or utf-16le (default: utf-8)")
}

func (o *inputOptions) register(c *cobra.Command) {
	c.Flags().Var(&o.offset, "offset", "where the first byte goes (default: 0, or the file's own address; for --text, the start of user data)")
	c.Flags().StringVarP(&o.format, "format", "f", "", "the file's format: raw, hex, ihex, dump, dump-decimal, decimal, od or hexdump (default: detected from its content and name)")
	c.Flags().StringVar(&o.data, "data", "", "use these bytes, given in `hex`, instead of a file")
	c.Flags().StringVar(&o.text, "text", "", "use this `text` instead of a file")
	c.Flags().Var(&o.length, "length", "pad --text with FF to this many bytes, so that it replaces a longer text")
	encodingFlag(c, &o.encoding, "--text on the card")
	complete(c, "format", []string{"raw", "hex", "ihex", "dump", "dump-decimal", "decimal", "od", "hexdump"})
}

// readInput reads a file of at most limit bytes. The name "-" means standard input.
func (h *host) readInput(name string, limit bounded.Size) (data []byte, err error) {
	if name != "-" {
		data, err = bounded.ReadFile(name, limit)
	} else if data, err = bounded.ReadAll(h.stdin, limit); err != nil {
		err = fmt.Errorf("standard input: %w", err)
	}
	if err != nil {
		return nil, usagef("%w", err)
	}
	return data, nil
}

// maxInput is the size limit for a file with a card's content or backup. The largest card takes 3 MiB as a C array in UTF-32.
const maxInput = 4 * bounded.MiB

func (o *inputOptions) load(h *host, c *cobra.Command, arguments []string) (in input, err error) {
	format, err := hexfile.ParseFormat(o.format)
	switch sources := len(arguments) + min(len(o.data), 1) + min(len(o.text), 1); {
	case err != nil:
		return in, usagef("%w", err)
	case sources != 1:
		return in, usagef("give one FILE, or --data, or --text, in quotes if it has spaces. See `%s --help`", c.CommandPath())
	case o.text == "" && (o.encoding != "" || o.length.given):
		return in, usagef("--encoding and --length are for --text")
	case o.text != "":
		in = input{name: "--text", isText: true}
		in.content, err = o.encodeText()
	case o.data != "" && (format == hexfile.Decimal || format == hexfile.DumpDecimal):
		in, err = h.parseInput("--data", []byte(o.data), format)
	case o.data != "":
		in.name = "--data"
		in.content, err = hexfile.ParseTyped(o.data)
	default:
		data, readErr := h.readInput(arguments[0], maxInput)
		if readErr != nil {
			return in, readErr
		}
		in, err = h.parseInput(arguments[0], data, format)
	}
	if err != nil {
		return in, usagef("%s: %w. Nothing was written", in.name, err)
	}
	if o.offset.given {
		in.content.MoveTo(o.offset.value)
	}
	return in, nil
}

func (o *inputOptions) encodeText() (hexfile.Content, error) {
	data, err := encodeText(o.text, o.encoding)
	if err != nil {
		return nil, err
	}
	if o.length.given && len(data) > o.length.value {
		return nil, fmt.Errorf("it takes %s, which is more than --length", display.CountBytes(len(data)))
	}
	for len(data) < o.length.value {
		data = append(data, client.Erased)
	}
	return hexfile.Content{{Data: data}}, nil
}

func encodeText(text, encodingName string) ([]byte, error) {
	encoding, err := textfile.Lookup(encodingName)
	if err != nil {
		return nil, err
	}
	return encoding.Encode(text)
}

func (h *host) parseInput(name string, data []byte, format hexfile.Format) (in input, err error) {
	in.name = name
	file, err := hexfile.Parse(name, data, format)
	if file.Backup != "" {
		backup, err := parseBackup(file.Backup)
		in.backup, in.content = &backup, hexfile.Content{{Data: backup.Memory}}
		return in, err
	}
	if err == nil && len(file.Titles) > 0 {
		h.notef("%s: skipped as a title or remark: line %s.", display.Escape(name), strings.ReplaceAll(strings.Trim(fmt.Sprint(file.Titles), "[]"), " ", ", "))
	}
	if err == nil {
		for _, note := range file.Notes {
			h.notef("%s: %s.", display.Escape(name), note)
		}
	}
	in.content = file.Content
	return in, err
}

func parseBackup(text string) (b client.Backup, err error) {
	text = textfile.Plain(text)
	err = json.Unmarshal([]byte(text), &b)
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		err = fmt.Errorf("line %d: a backup must be JSON, and this is not valid JSON: %w", 1+strings.Count(text[:max(e.Offset-1, 0)], "\n"), err)
	}
	return b, err
}

// place moves --text to the start of the card's user data, unless --offset was given. It then checks that the content fits on the
// card.
func (o *inputOptions) place(h *host, card *client.Card, in input) error {
	if in.isText && !o.offset.given {
		in.content.MoveTo(card.UserData().Offset)
	}
	if o.data == "" && !in.isText {
		in.dropSecurityMemory(h, card.Type)
	}
	end := in.content[len(in.content)-1].End()
	if err := measureFor(card, end); err != nil {
		return err
	}
	t := card.Type
	if err := in.content.CheckFits(card.Capacity()); err != nil {
		return usagef("%s: %w. Nothing was written", in.name, err)
	}
	if o.format == "" && in.content.EndsShortOf(t.Size) && end != t.UserSize() {
		h.notef("Warning: the last row of %s is short, and ends just before the card does. Was a byte deleted from it?", display.Escape(in.name))
	}
	return nil
}

// dropSecurityMemory handles an SLE4442's image as a Bus Pirate saves it. It drops the 4 bytes of security memory and the 4 bytes
// of protection memory that end such an image.
func (in input) dropSecurityMemory(h *host, t memcard.Type) {
	const appended = 4 + 4
	image := &in.content[0]
	if t.Name != memcard.SLE4442.Name || len(in.content) != 1 || image.Address != 0 || len(image.Data) != t.Size+appended {
		return
	}
	image.Data = image.Data[:t.Size]
	h.notef("%s: its last %d bytes were read as the card's security and protection memory, and left out. The card's code and protection bits stay as they are.", display.Escape(in.name), appended)
}

func (in input) segments() (segments []client.Segment) {
	for _, s := range in.content {
		segments = append(segments, client.Segment{Offset: s.Address, Data: s.Data})
	}
	return segments
}
