package sheet

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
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

// Cell returns the cell in a column, or "" if the row is too short to have it.
func (r Record) Cell(column int) string {
	if column < 0 || column >= len(r.Cells) {
		return ""
	}
	return r.Cells[column]
}

// decode returns a file's text. A byte-order mark decides the encoding. Failing that, zero bytes show UTF-16 or UTF-32. Otherwise
// encodingName applies.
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
	if line := lineOfUTF8(data, text); err == nil && line > 0 {
		return "", fmt.Errorf("line %d is UTF-8, which %s would garble. Leave --csv-encoding out; if the file mixes both encodings, save it again as CSV UTF-8", line, encodingName)
	}
	return textfile.Tidy(text), err
}

// lineOfUTF8 detects UTF-8 that has been decoded as a code page. It returns the number of the first line of data that is valid
// UTF-8 and not all ASCII. It returns 0 if there is no such line, or if the decoding has changed nothing.
func lineOfUTF8(data []byte, text string) (number int) {
	// In a code page with two bytes to a letter, a single line is too often valid UTF-8 by chance. So for such a code page, the whole
	// file must be valid UTF-8.
	if text == string(data) || (utf8.RuneCountInString(text) != len(data) && !utf8.Valid(data)) {
		return 0
	}
	for line := range bytes.Lines(data) {
		number++
		if utf8.Valid(line) && utf8.RuneCount(line) < len(line) {
			return number
		}
	}
	return 0
}

// Table returns the records of a CSV file from its heading on, without empty records. It chooses the heading and the separator
// that give the most cells for which isColumn returns true.
func Table(data []byte, encodingName string, isColumn func(name string) bool) ([]Record, error) {
	text, err := decode(data, encodingName)
	if err != nil {
		return nil, err
	}
	best, separator, heading := 0, ',', 0
	lines := strings.Split(text[:min(len(text), int(headingBytes))], "\n")
	for _, candidate := range ",;\t|" {
		for i, line := range lines[:min(len(lines), headingLines)] {
			records, _ := split(line, candidate, 0) // a title above the heading need not be valid CSV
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

// unquoteNumber turns ="007" and '007 into 007. Both forms tell a spreadsheet to treat digits as text.
func unquoteNumber(cell string) string {
	if formula, ok := strings.CutPrefix(cell, `="`); ok {
		if number, rest, closed := strings.Cut(formula, `"`); closed && rest == "" {
			return number
		}
	}
	if number, ok := strings.CutPrefix(cell, "'"); ok && strings.ContainsAny(number, "0123456789") && strings.Trim(number, "0123456789abcdefABCDEF") == "" {
		return number
	}
	return cell
}

// quoteBareNumbers puts CSV quotes around each ="007" that starts a cell. The CSV reader would otherwise refuse its bare quotes.
func quoteBareNumbers(text string) string {
	const cellEnds = ",;\t|\n"
	var out strings.Builder
	for {
		before, after, found := strings.Cut(text, `="`)
		out.WriteString(before)
		if !found {
			return out.String()
		}
		startsCell := out.Len() == 0 || strings.IndexByte(cellEnds, out.String()[out.Len()-1]) >= 0
		if end := strings.IndexAny(after, `"`+cellEnds); startsCell && end > 0 && after[end] == '"' {
			out.WriteString(`"=""` + after[:end] + `"""`)
			text = after[end+1:]
		} else {
			out.WriteString(`="`)
			text = after
		}
	}
}

func split(text string, separator rune, linesBefore int) (records []Record, err error) {
	if err := checkColumns(text, separator, linesBefore); err != nil {
		return nil, err
	}
	r := csv.NewReader(strings.NewReader(quoteBareNumbers(text)))
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace, r.ReuseRecord = separator, -1, separator != '\t', true
	for kept := 0; ; {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return records, nil
		}
		if e, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf("line %d: %w", linesBefore+e.StartLine, e.Err)
		}
		line, _ := r.FieldPos(0)
		line += linesBefore
		used := 0
		for i, cell := range cells {
			if len(cell) > int(maxCell) {
				return nil, fmt.Errorf("line %d: cell %d is too large: the limit is %v", line, i+1, maxCell)
			}
			if cells[i] = unquoteNumber(strings.TrimSpace(cell)); cells[i] != "" {
				used = i + 1
			}
		}
		if used == 0 {
			continue
		}
		kept += used
		if len(records) == maxRecords || kept > maxTableCells {
			return nil, fmt.Errorf("line %d: the table is too large: the limit is %d rows, or %d cells", line, maxRecords, maxTableCells)
		}
		// A second cell is kept even if it is empty: it shows that the row has a separator.
		records = append(records, Record{Line: line, Cells: slices.Clone(cells[:max(used, min(len(cells), 2))])})
	}
}

// checkUTF8 refuses a cell that is not UTF-8, because a guess at its code page could be wrong.
func checkUTF8(cell string) error {
	if !utf8.ValidString(cell) || strings.ContainsRune(cell, utf8.RuneError) {
		return fmt.Errorf("%q is not UTF-8: save the file as CSV UTF-8, or name its code page, as in --csv-encoding windows-1252", cell)
	}
	return nil
}
