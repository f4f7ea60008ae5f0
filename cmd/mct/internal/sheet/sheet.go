// Package sheet reads the CSV file of `mct batch`, as spreadsheets save it. See docs/batch.md.
package sheet

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/textfile"
)

// Sheet holds the rows of a CSV file. For each row, Lines has its line number, and Texts has a text by which people recognise it.
// If a row has no id, its text at the lowest address becomes its ID.
type Sheet struct {
	Rows  []batch.Row
	Lines []int
	Texts []string

	TextEnds []int // see batch.Batch

	Unknown []string // the names of columns that were ignored

	rowSize int // the number of bytes in each row, over the columns parsed so far
}

// Options name the encodings of the file, and of text on the cards. Both are UTF-8 if empty.
type Options struct{ FileEncoding, CardEncoding string }

// Parse reads a CSV file, and makes every check that needs no card. Its errors never quote a code.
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
	s := &Sheet{Rows: make([]batch.Row, len(records))}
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
	slices.SortFunc(columns, func(a, b column) int { return a.index - b.index })
	for _, r := range records {
		s.Texts = append(s.Texts, firstText(columns, r))
	}
	return s, s.Explain((&batch.Batch{Rows: s.Rows}).Check())
}

// firstText returns a row's first text that does not look like a serial number. If all of them do, it returns the first of those.
func firstText(columns []column, r Record) (first string) {
	for _, c := range columns {
		cell := withoutTextMark(r.Cell(c.index))
		if c.kind != text && c.kind != number {
			continue
		}
		if cell != "" && !serialLike.MatchString(cell) {
			return cell
		}
		first = cmp.Or(first, cell)
	}
	return first
}

// body returns the records below the heading, without any repeats of the heading.
func body(records []Record) ([]Record, error) {
	heading := records[0]
	records = slices.DeleteFunc(records[1:], func(r Record) bool { return slices.Equal(r.Cells, heading.Cells) })
	for _, r := range records {
		for i, cell := range r.Cells {
			if cell != "" && heading.Cell(i) == "" {
				return nil, fmt.Errorf("line %d: cell %d is in no column that the heading names. If a text contains the separator, put quotes around it", r.Line, i+1)
			}
		}
		// A spreadsheet writes all the separators in every row. So a line without one is a remark, or a row that has lost a cell.
		if len(r.Cells) == 1 && heading.Cell(1) != "" {
			return nil, fmt.Errorf("line %d: it has only one cell; delete it if it is a remark, or add the separators", r.Line)
		}
	}
	if len(records) == 0 {
		return nil, errors.New("it has no row for a card")
	}
	return records, nil
}

// Explain rewords a batch.RowError so that it names lines of the file instead of row numbers. Other errors are returned unchanged.
func (s *Sheet) Explain(err error) error {
	e, ok := errors.AsType[batch.RowError](err)
	if !ok {
		return err
	}
	if duplicate, ok := errors.AsType[batch.TwinError](e.Cause); ok {
		return fmt.Errorf("line %d: it has the same data as line %d, so their cards could not be told apart. Add a serial number", s.Lines[e.Row], s.Lines[duplicate.Earlier])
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
		err := cmp.Or(checkErrorValue(c, cell), checkZeros(c, cell, usual))
		if err == nil {
			values[i], err = s.take(i, c, withoutTextMark(cell), encoding)
		}
		if err == nil && c.length > 0 && len(values[i]) > c.length {
			err = fmt.Errorf("it takes %d bytes, but its column has room for %d", len(values[i]), c.length)
		}
		if err != nil {
			return fmt.Errorf("line %d, column %q: %w", s.Lines[i], c.name, err)
		}
		width = max(width, len(values[i]))
	}
	if !c.holdsData() || width == 0 {
		return nil
	}
	if c.length == 0 && c.kind != inHex {
		s.TextEnds = append(s.TextEnds, c.offset+width)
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

// take parses a cell of row i. It returns the bytes of a data cell, and stores any other kind of cell in the row.
func (s *Sheet) take(i int, c column, cell string, encoding textfile.Encoding) (data []byte, err error) {
	row := &s.Rows[i]
	switch c.kind {
	case label:
		row.ID = cmp.Or(strings.ToValidUTF8(cell, "?"), row.ID)
	case text, number:
		if err := checkUTF8(cell); err != nil {
			return nil, err
		}
		row.ID = cmp.Or(row.ID, cell)
		return encoding.Encode(cell)
	case inHex:
		return hexfile.ParseBytes(cell)
	case oldCode:
		row.Code, err = parseCode(cell)
	case newCode:
		row.NewCode, err = parseCode(cell)
	case lock:
		row.Locks, err = parseLocks(cell)
	case ignored, unknown:
	}
	return nil, err
}
