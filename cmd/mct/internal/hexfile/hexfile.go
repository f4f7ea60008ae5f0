// Package hexfile reads and writes card contents in the forms that people keep them in: raw bytes, hex text, dumps with addresses,
// Intel HEX and S-records, C arrays, and the output of other programs. See docs/input.md.
package hexfile

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/textfile"
)

// Format is a kind of file.
type Format string

// The formats. When a file is read, Hex and Dump both accept any kind of hex text. They differ only where a part of the text is
// ambiguous. Hex takes that part for data. Dump takes it for an address, column numbers or a text column.
const (
	Auto  Format = ""
	Raw   Format = "raw"
	Hex   Format = "hex"
	Intel Format = "ihex"
	Dump  Format = "dump"

	Text Format = "text" // for output only: the card's bytes, decoded as text

	// These formats are for input only. Od says that addresses are octal, and Hexdump that they are hex. Both say that words are
	// little-endian.
	Decimal     Format = "decimal"
	Od          Format = "od"
	Hexdump     Format = "hexdump"
	DumpDecimal Format = "dump-decimal" // a dump of hex bytes whose addresses are decimal
)

// MaxAddress is the highest address that a file may give.
const MaxAddress = address.Max

// ErrAmbiguous refuses a file that could be either hex text or raw bytes.
var ErrAmbiguous = errors.New("it could be hex text or raw bytes: say which with --format hex or --format raw")

// ParseFormat reads the value of --format.
func ParseFormat(name string) (Format, error) {
	formats := map[string]Format{
		"": Auto, "auto": Auto, "raw": Raw, "bin": Raw, "binary": Raw, "hex": Hex, "text": Hex,
		"ihex": Intel, "intel": Intel, "intel-hex": Intel, "dump": Dump,
		"decimal": Decimal, "dec": Decimal, "od": Od, "hexdump": Hexdump, "dump-decimal": DumpDecimal,
	}
	format, ok := formats[strings.ToLower(name)]
	if !ok {
		return Auto, fmt.Errorf("there is no format %q: use raw, hex, ihex, dump, dump-decimal, decimal, od or hexdump", name)
	}
	return format, nil
}

// FormatOf returns the format that a file's extension suggests, or Auto.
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

// Content is a file's segments, in ascending order. It is never empty. If the file has no addresses, the content starts at 0.
type Content []Segment

// MoveTo shifts the content so that its first byte is at address.
func (c Content) MoveTo(address int) {
	shift := address - c[0].Address
	for i := range c {
		c[i].Address += shift
	}
}

// CheckFits returns an error if the content does not fit on a card of size bytes. The error names the first line that does not
// fit.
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

// EndsShortOf reports whether the content looks like a whole card of size bytes whose last row has lost some bytes. That is, it
// starts at 0, and would end exactly at size if its last row were as long as its first.
func (c Content) EndsShortOf(size int) bool {
	last := c[len(c)-1]
	return len(c) > 1 && c[0].Address == 0 && last.End() < size && last.Address+len(c[0].Data) == size
}

// lineError is an error with the number of the line that has caused it.
type lineError struct {
	line int
	error
}

func (e lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.error) }
func (e lineError) Unwrap() error { return e.error }

func atLine(number int, err error) error { return lineError{line: number, error: err} }

// lineOf returns the line at which a reading failed. An error without a line, such as an ambiguity, counts as coming after the
// last line.
func lineOf(err error) int {
	if e, ok := errors.AsType[lineError](err); ok {
		return e.line
	}
	return math.MaxInt
}

// File is what a file holds.
type File struct {
	Content
	Titles []int    // the numbers of the lines that were skipped as titles or remarks
	Notes  []string // each says which of several readings was taken
	// Backup is the file's text, if the file seems to be a backup in JSON. Content is then empty, since package client parses backups.
	Backup string

	radix int // the base that was chosen for the file's addresses; 0 if it has none, or if there was no choice to make
}

func fileOf(content Content, err error) (File, error) {
	content, err = orEmpty(content, err)
	return File{Content: content}, err
}

var backupKey = regexp.MustCompile(`"(format|memory)"\s*:`)

func isBackup(text string) bool {
	_, object, _ := strings.Cut(text, "{")
	return backupKey.MatchString(object)
}

// Parse reads a file. With Auto, it detects the format from the content first, and then from the name. Wherever it has to guess,
// it adds a note to the File.
func Parse(name string, data []byte, format Format) (File, error) {
	if len(data) == 0 {
		return File{}, errors.New("it is empty")
	}
	raw := File{Content: Content{{Data: data}}}
	if format == Raw {
		return raw, nil
	}
	text, isText := textfile.Decode(data)
	named := FormatOf(name)
	if isText && format == Auto && named != Raw && isBackup(text) {
		return File{Backup: text}, nil
	}
	text = textfile.Plain(text)
	mayBeRaw := format == Auto && (named == Raw || (named == Auto && !isText))
	if err := checkSize(text); err != nil && mayBeRaw && !isText {
		return raw, nil // CheckFits refuses it later, and names the card's size
	} else if err != nil {
		return File{}, err
	}
	file, known, err := parseText(text, format, mayBeRaw)
	ambiguous := isAmbiguity(err)
	switch {
	case format != Auto, known && named != Raw:
	case !isText && (named == Raw || named == Auto):
		if err == nil || ambiguous { // it may be hex text with comments in a non-Latin script
			return File{}, ErrAmbiguous
		}
		return raw, nil
	case named == Raw && err != nil && !ambiguous && !looksLikeHex(text):
		return raw, nil
	case named == Raw && len(splitLines(text)) > 1:
		return File{}, errors.New("its extension suggests raw bytes, but it holds hex text: add --format hex, or rename it")
	case named == Raw, named == Auto && !ambiguous && isHex(strings.TrimSpace(text)):
		return File{}, ErrAmbiguous
	case err != nil && !isText && !looksLikeHex(text):
		err = fmt.Errorf("%w. It is not text; if its bytes are to be written as they are, use --format raw", err)
	case err != nil && !ambiguous:
		err = fmt.Errorf("%w. A text file must hold hex, and any remark must start with #. To write words to a card, use `mct write --text`", err)
	}
	return file, err
}

// ParseTyped reads hex from the command line. Unlike in a file, a byte with only one digit is always taken for a typing mistake.
func ParseTyped(text string) (Content, error) {
	file, err := parseLines(splitLines(textfile.Plain(text)), Hex)
	return file.Content, err
}

// looksLikeHex reports whether most fields of the text are hex, so that it may be hex text with a mistake in it.
func looksLikeHex(text string) bool {
	fields, good := strings.FieldsFunc(text, isSeparator), 0
	for _, field := range fields {
		if isBytes(field) {
			good++
		}
	}
	return 2*good > len(fields)
}

// parseText parses any of the text formats. known reports that the text is certainly in one of them, even if it has errors.
//
// If mayBeRaw is set, the file may be raw bytes that happen to contain some text. No lines are then skipped as titles, and only a
// dump with a ruler counts as known. Such a dump can look like raw bytes, because its text column need not be ASCII.
func parseText(text string, format Format, mayBeRaw bool) (file File, known bool, err error) {
	all := splitLines(text)
	if len(all) == 0 {
		return file, false, errNoBytes
	}
	if isArray(text) {
		file, err = fileOf(parseArray(text))
		return file, !mayBeRaw, err
	}
	if isScriptor(all) {
		file, err = fileOf(parseScriptor(all))
		return file, !mayBeRaw, err
	}
	all = withoutBars(all)
	if r, rows, ruled := findRuler(all); ruled {
		rows, titles := withoutTitles(rows)
		file, err = parseRuled(r, rows, format)
		file.Titles = titles
		return file, true, err
	}
	lines, titles := all, []int(nil)
	if !mayBeRaw {
		lines, titles = withoutTitles(all)
	}
	if sRecord.MatchString(lines[0].text) {
		file, err = fileOf(parseSRecords(lines))
		file.Titles = titles
		return file, !mayBeRaw, err
	}
	file, err = chooseHeading(lines, format)
	// A title with fewer than four bytes of data is more likely a remark than a card's data. So parse the text again with no lines
	// skipped.
	if err == nil && format == Auto && len(titles) > 0 && len(file.Content) == 1 && len(file.Content[0].Data) < 4 && len(file.Notes) == 0 {
		file, err = parseNumbers(all, format)
		return file, false, err
	}
	file.Titles = slices.Sorted(slices.Values(append(file.Titles, titles...)))
	return file, false, err
}

var errNoBytes = errors.New("it holds no bytes")

func orEmpty(content Content, err error) (Content, error) {
	if err == nil && len(content) == 0 {
		return nil, errNoBytes
	}
	return content, err
}

func parseNumbers(lines []line, format Format) (File, error) {
	if len(lines) == 0 {
		return File{}, errNoBytes
	}
	if format == Decimal {
		return parseDecimal(lines)
	}
	if format == Auto {
		if err := checkTimestamps(lines); err != nil {
			return File{}, err
		}
	}
	if isOd(lines) {
		return parseOd(lines, format)
	}
	return chooseTextColumn(lines, format)
}

func parseLines(lines []line, format Format) (File, error) {
	switch {
	case len(lines) == 0:
		return File{}, errNoBytes
	case format == Intel || intelRecord.MatchString(lines[0].text):
		return fileOf(parseIntel(lines))
	case isDump(lines):
		return parseDump(lines, format)
	case format == Od || format == Hexdump:
		return File{}, fmt.Errorf("it does not have addresses as %s prints them", format)
	}
	return parsePlain(lines, format)
}
