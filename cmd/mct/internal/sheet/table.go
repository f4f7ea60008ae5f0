package sheet

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"ifdmct/cmd/mct/internal/textfile"
)

// Record is a row of cells, and the line on which it starts.
type Record struct {
	Line  int
	Cells []string
}

// Cell returns "" for one that a short row lacks.
func (r Record) Cell(column int) string {
	if column < 0 || column >= len(r.Cells) {
		return ""
	}
	return r.Cells[column]
}

// decode goes by a byte-order mark, then by the zeros of UTF-16, and then by encodingName.
func decode(data []byte, encodingName string) (string, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte{0xD0, 0xCF, 0x11, 0xE0}) {
		return "", errors.New("it is a workbook: save it as CSV")
	}
	if bytes.Contains(data, []byte{0}) || bytes.HasPrefix(data, []byte("\uFEFF")) {
		text, _ := textfile.Decode(data)
		data, encodingName = []byte(text), ""
	}
	encoding, err := textfile.Lookup(encodingName)
	if err != nil {
		return "", err
	}
	text, err := encoding.Decode(data)
	return textfile.Tidy(text), err
}

// Table returns a CSV file's records from its heading on, without empty ones. The separator
// is that which gives the heading the most names for which isColumn holds.
func Table(data []byte, encodingName string, isColumn func(name string) bool) ([]Record, error) {
	text, err := decode(data, encodingName)
	if err != nil {
		return nil, err
	}
	best, separator, heading := 0, ',', 0
	for _, candidate := range ",;\t|" {
		for i, line := range strings.SplitN(text, "\n", 30) {
			records, _ := split(line, candidate, 0) // a title need be no CSV
			if len(records) != 1 {
				continue
			}
			known := len(slices.DeleteFunc(records[0].Cells, func(name string) bool { return !isColumn(name) }))
			if known > best || (known == best && known > 0 && i == heading && strings.Count(line, string(candidate)) > strings.Count(line, string(separator))) {
				best, separator, heading = known, candidate, i
			}
		}
	}
	if best == 0 {
		return nil, errNoHeading
	}
	return split(strings.SplitN(text, "\n", heading+1)[heading], separator, heading)
}

var errNoHeading = errors.New("no row names the columns, as in `id,text@0x20,new code`")

// quotedNumber is how a spreadsheet is told that digits are text.
var quotedNumber = regexp.MustCompile(`^="([^"]*)"$|^'([[:xdigit:]]*[0-9][[:xdigit:]]*)$`)

// bareQuotedNumber is such a cell that is not in quotes itself, as CSV would have it.
var bareQuotedNumber = regexp.MustCompile(`(?m)(^|[,;\t|])="([^",;\t|\n]+)"`)

func split(text string, separator rune, linesBefore int) (records []Record, err error) {
	r := csv.NewReader(strings.NewReader(bareQuotedNumber.ReplaceAllString(text, `$1"=""$2"""`)))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = separator, -1, separator != '\t'
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return records, nil
		}
		if e, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf("line %d: %w", linesBefore+e.StartLine, e.Err)
		}
		line, _ := r.FieldPos(0)
		for i, cell := range cells {
			cells[i] = quotedNumber.ReplaceAllString(strings.TrimSpace(cell), "$1$2")
		}
		if strings.Join(cells, "") != "" {
			records = append(records, Record{Line: linesBefore + line, Cells: cells})
		}
	}
}

// checkUTF8 refuses to guess a code page.
func checkUTF8(cell string) error {
	if !utf8.ValidString(cell) || strings.ContainsRune(cell, utf8.RuneError) {
		return fmt.Errorf("%q is not UTF-8: save the file as CSV UTF-8, or name its code page, as in --csv-encoding windows-1252", cell)
	}
	return nil
}
