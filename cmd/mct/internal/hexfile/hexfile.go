// Package hexfile reads and writes card contents as people keep them: raw bytes,
// hex text, dumps with addresses, and Intel HEX.
package hexfile

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/textfile"
)

// Format is a kind of file.
type Format string

// The formats. For reading, Hex and Dump both stand for any text. They differ where a
// row's first field could be data or an address.
const (
	Auto  Format = ""
	Raw   Format = "raw"
	Hex   Format = "hex"
	Intel Format = "ihex"
	Dump  Format = "dump"
)

// MaxAddress bounds what a file may describe.
const MaxAddress = address.Max

// ErrAmbiguous reports a file that could be meant in two ways.
var ErrAmbiguous = errors.New("it could be hex text or raw bytes: say which with --format hex or --format raw")

// ParseFormat reads the value of --format.
func ParseFormat(name string) (Format, error) {
	formats := map[string]Format{
		"": Auto, "auto": Auto, "raw": Raw, "bin": Raw, "binary": Raw, "hex": Hex, "text": Hex,
		"ihex": Intel, "intel": Intel, "intel-hex": Intel, "dump": Dump,
	}
	format, ok := formats[strings.ToLower(name)]
	if !ok {
		return Auto, fmt.Errorf("there is no format %q: use raw, hex, ihex or dump", name)
	}
	return format, nil
}

// FormatOf returns what a file's name suggests, or Auto.
func FormatOf(name string) Format {
	return map[string]Format{
		".bin": Raw, ".raw": Raw, ".img": Raw, ".hex": Hex, ".txt": Hex, ".csv": Hex, ".ihex": Intel, ".ihx": Intel, ".xxd": Dump,
	}[strings.ToLower(filepath.Ext(name))]
}

// Segment is a run of bytes from one line of a file. Line is 0 in a raw file.
type Segment struct {
	Address int
	Data    []byte
	Line    int
}

// End returns the address after the segment.
func (s Segment) End() int { return s.Address + len(s.Data) }

// Content is a file's segments, in ascending order and never empty. Without addresses in the file, it starts at 0.
type Content []Segment

// MoveTo shifts the content so that its first byte is at address.
func (c Content) MoveTo(address int) {
	shift := address - c[0].Address
	for i := range c {
		c[i].Address += shift
	}
}

// CheckFits names the first place at which the content leaves a card of size bytes.
func (c Content) CheckFits(size int) error {
	for _, s := range c {
		if s.End() > size {
			err := fmt.Errorf("too large: its data runs to byte %d, and the card holds %d", c[len(c)-1].End(), size)
			if s.Line != 0 {
				err = atLine(s.Line, err)
			}
			return err
		}
	}
	return nil
}

// EndsShortOf reports a text of full rows from address 0 whose last one would end a card of size bytes if it were full too.
func (c Content) EndsShortOf(size int) bool {
	last := c[len(c)-1]
	return len(c) > 1 && c[0].Address == 0 && last.End() < size && last.Address+len(c[0].Data) == size
}

func atLine(number int, err error) error { return fmt.Errorf("line %d: %w", number, err) }

var bareDigits = regexp.MustCompile(`^[[:xdigit:]]+$`)

// Parse reads a file. With Auto it goes by the content and then the name, and guesses nothing.
func Parse(name string, data []byte, format Format) (Content, error) {
	if len(data) == 0 {
		return nil, errors.New("it is empty")
	}
	raw := Content{{Data: data}}
	if format == Raw {
		return raw, nil
	}
	text, isText := textfile.Decode(data)
	named := FormatOf(name)
	content, err := parseText(text, format)
	_, doubtful := errors.AsType[doubtError](err)
	switch {
	case format != Auto:
	case !isText && (named == Raw || named == Auto):
		if err == nil || doubtful { // hex with comments in another script, perhaps
			return nil, ErrAmbiguous
		}
		return raw, nil
	case named == Raw && err != nil && !doubtful && !looksLikeHex(text):
		return raw, nil
	case named == Raw && len(splitLines(text)) > 1:
		return nil, errors.New("its name says raw bytes, but it holds hex text: add --format hex, or rename it")
	case named == Raw, named == Auto && !doubtful && bareDigits.MatchString(strings.TrimSpace(text)):
		return nil, ErrAmbiguous
	case err != nil && !isText && !looksLikeHex(text):
		err = fmt.Errorf("%w. It is not text; if its bytes are to be written as they are, use --format raw", err)
	case err != nil && !doubtful:
		err = fmt.Errorf("%w. A text file must hold hex, with # before anything else; `xxd -p` turns words into hex", err)
	}
	return content, err
}

// looksLikeHex reports text that may be hex with a slip in it.
func looksLikeHex(text string) bool {
	fields, good := strings.FieldsFunc(text, isSeparator), 0
	for _, field := range fields {
		if _, err := ParseBytes(field); err == nil {
			good++
		}
	}
	return 2*good > len(fields)
}

func parseText(text string, format Format) (content Content, err error) {
	lines := splitLines(text)
	if err := checkTimestamps(lines); err != nil && format == Auto {
		return nil, err
	}
	switch {
	case len(lines) == 0:
	case format == Intel || intelRecord.MatchString(lines[0].text):
		content, err = parseIntel(lines)
	case isDump(lines):
		content, err = parseDump(lines, format)
	case mayStartWithAddress(lines[0].text):
		err = atLine(lines[0].number, errors.New("its first field could be an address or data; put a colon after an address, or spaces between bytes"))
	default:
		content, err = parsePlain(lines, format)
	}
	if err == nil && len(content) == 0 {
		err = errors.New("it holds no bytes")
	}
	return content, err
}
