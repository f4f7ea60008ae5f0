// Package sheet reads the CSV file of `mct batch`, as spreadsheets save it. See docs/batch.md.
package sheet

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/textfile"
)

// Sheet is a file's rows, each with its line and a name for people.
type Sheet struct {
	Rows  []batch.Row
	Lines []int
	Names []string

	Unknown []string // the names of columns that were ignored

	rowSize int // the bytes that each row has so far
}

// Options name the encodings of the file, and of text on the cards. Both are UTF-8 if empty.
type Options struct{ FileEncoding, CardEncoding string }

// Parse checks all that can be known without a card. Its errors never repeat a code.
func Parse(data []byte, o Options) (*Sheet, error) {
	encoding, err := textfile.Lookup(o.CardEncoding)
	if err != nil {
		return nil, err
	}
	records, err := Table(data, o.FileEncoding, isColumn)
	if err != nil {
		return nil, err
	}
	columns, err := parseHeading(records[0])
	if err != nil {
		return nil, err
	}
	records, err = body(records)
	if err == nil {
		err = checkSize(columns, records)
	}
	if err != nil {
		return nil, err
	}
	s := &Sheet{Rows: make([]batch.Row, len(records)), Names: make([]string, len(records))}
	for _, r := range records {
		s.Lines = append(s.Lines, r.Line)
	}
	end := 0
	for _, c := range columns {
		if c.holdsData() && c.offset < end {
			return nil, fmt.Errorf("column %q overlaps the one before it, whose longest cell runs to 0x%02X", c.name, end-1)
		}
		if c.kind == unknown {
			s.Unknown = append(s.Unknown, c.name)
		}
		if err := s.fill(c, records, encoding); err != nil {
			return nil, err
		}
		if content := s.Rows[0].Content; len(content) > 0 {
			end = content[len(content)-1].Offset + len(content[len(content)-1].Data)
		}
	}
	return s, s.Explain((&batch.Batch{Rows: s.Rows}).Check())
}

// body returns the records under the heading, without copies of that.
func body(records []Record) ([]Record, error) {
	heading := records[0]
	records = slices.DeleteFunc(records[1:], func(r Record) bool { return slices.Equal(r.Cells, heading.Cells) })
	for _, r := range records {
		for i, cell := range r.Cells {
			if cell != "" && heading.Cell(i) == "" {
				return nil, fmt.Errorf("line %d: cell %d is in no column. Put quotes around text that holds the separator", r.Line, i+1)
			}
		}
		// A spreadsheet fills every row up, so this is a remark, or a row that has lost a cell.
		if len(r.Cells) == 1 && heading.Cell(1) != "" {
			return nil, fmt.Errorf("line %d: it has only one cell; delete it if it is a remark, or add the separators", r.Line)
		}
	}
	if len(records) == 0 {
		return nil, errors.New("it has no row for a card")
	}
	return records, nil
}

// Explain puts lines in the place of package batch's row numbers.
func (s *Sheet) Explain(err error) error {
	e, ok := errors.AsType[batch.RowError](err)
	if !ok {
		return err
	}
	if twin, ok := errors.AsType[batch.TwinError](e.Cause); ok {
		return fmt.Errorf("line %d: it puts the same on a card as line %d, so their cards could not be told apart. Add a serial number", s.Lines[e.Row], s.Lines[twin.Earlier])
	}
	return fmt.Errorf("line %d: %w", s.Lines[e.Row], e.Cause)
}

func (s *Sheet) fill(c column, records []Record, encoding textfile.Encoding) error {
	cells := make([]string, len(records))
	for i, r := range records {
		cells[i] = r.Cell(c.index)
	}
	values, width := make([][]byte, len(cells)), c.length
	usual := usualLength(c, cells, encoding)
	for i, cell := range cells {
		err := checkZeros(c, cell, usual)
		if err == nil {
			values[i], err = s.take(i, c, cell, encoding)
		}
		if err == nil && c.length > 0 && len(values[i]) > c.length {
			err = fmt.Errorf("it takes %d bytes, and has room for %d", len(values[i]), c.length)
		}
		if err != nil {
			return fmt.Errorf("line %d, column %q: %w", s.Lines[i], c.name, err)
		}
		width = max(width, len(values[i]))
	}
	if !c.holdsData() || width == 0 {
		return nil
	}
	s.rowSize += width
	if s.rowSize > int(maxContent)/len(values) {
		return fmt.Errorf("column %q is too long for so many rows: the limit is %v for all cards together", c.name, maxContent)
	}
	for i, value := range values {
		padding := bytes.Repeat([]byte{client.Erased}, width-len(value))
		s.Rows[i].Content = append(s.Rows[i].Content, client.Segment{Offset: c.offset, Data: append(value, padding...)})
	}
	return nil
}

// take puts a cell into its row, or returns its data.
func (s *Sheet) take(i int, c column, cell string, encoding textfile.Encoding) (data []byte, err error) {
	row := &s.Rows[i]
	switch c.kind {
	case label:
		s.Names[i] = strings.ToValidUTF8(cell, "?")
	case text, number:
		if err := checkUTF8(cell); err != nil {
			return nil, err
		}
		s.Names[i] = cmp.Or(s.Names[i], cell)
		return encoding.Encode(cell)
	case inHex:
		return hexfile.ParseBytes(cell)
	case oldCode:
		row.Code, err = parseCode(cell)
	case newCode:
		row.NewCode, err = parseCode(cell)
	case lock:
		row.Locks, err = address.ParseRanges(cell)
	case ignored, unknown:
	}
	return nil, err
}

func parseCode(cell string) ([]byte, error) {
	code, err := hexfile.ParseBytes(cell)
	if err != nil || len(code) == 1 || len(code) > 3 || (len(code) == 0 && cell != "") {
		return nil, errors.New("a code has 6 hex digits, or 4 on an SLE4428")
	}
	return code, nil
}

var (
	serialLike     = regexp.MustCompile(`^[0-9A-Za-z]*[0-9][0-9A-Za-z]*$`)
	wholeWithPoint = regexp.MustCompile(`^[0-9]+\.0$`)
	mangledNumber  = regexp.MustCompile(`^[0-9]([.,][0-9]+)?[eE][+-][0-9]+$`)
)

func isDigits(cell string) bool { return cell != "" && strings.Trim(cell, "0123456789") == "" }

const keepZeros = "Format the column as text, and enter it again"

// usualLength returns how many characters a cell of digits should have, or 0 if nothing tells.
func usualLength(c column, cells []string, encoding textfile.Encoding) (length int) {
	switch c.kind {
	case text:
		if slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && !serialLike.MatchString(cell) }) {
			return 0
		}
		if two, _ := encoding.Encode("00"); len(two) == 2 {
			length = c.length
		}
		for _, cell := range cells {
			length = max(length, len(cell))
		}
	case inHex, oldCode, newCode:
		length = 2 * c.length
		for _, cell := range cells {
			data, _ := hexfile.ParseBytes(cell) // a fault is reported with its line
			length = max(length, 2*len(data))
			if isDigits(cell) {
				length = max(length, len(cell)+len(cell)%2)
			}
		}
	default:
	}
	return length
}

// checkZeros refuses what a spreadsheet makes of digits that it takes for a number.
func checkZeros(c column, cell string, usual int) error {
	switch {
	case c.kind == ignored, c.kind == unknown, c.kind == label:
		return nil
	case strings.HasSuffix(cell, ".0") && wholeWithPoint.MatchString(cell) && c.kind != number:
		return errors.New("it ends in .0, so a program has taken it for a number and may have dropped leading zeros. " + keepZeros)
	case mangledNumber.MatchString(cell):
		return errors.New("a spreadsheet has turned it into a number with an exponent, and lost digits. " + keepZeros)
	case len(cell) >= usual || !isDigits(cell):
		return nil
	case c.kind == text:
		return fmt.Errorf("%s has fewer than %d digits, so a spreadsheet may have dropped leading zeros. %s; if it is right, name the column number@0x%02X", cell, usual, keepZeros, c.offset)
	}
	return fmt.Errorf("it has %d digits instead of %d, so a spreadsheet may have dropped leading zeros. %s", len(cell), usual, keepZeros)
}
