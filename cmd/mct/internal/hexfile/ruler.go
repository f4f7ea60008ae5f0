package hexfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// This file reads dumps that start with a ruler: a line that numbers the columns, as i2cdump and HxD print it. The text column of
// such a dump has no border, and a row may start with spaces in place of bytes that were not selected.

// ruler is what a ruler line says about the rows below it.
type ruler struct {
	columns int
	radix   int  // of the addresses; 0 if it is not stated
	table   bool // the fields are separated as in a table, by commas, semicolons, tabs or |
}

var (
	hxdRow      = regexp.MustCompile(`^[0-9A-F]{8}  [0-9A-F]{2}( [0-9A-F]{2}){15}  [^|\s]`)
	tableMarks  = strings.NewReplacer(",", " ", ";", " ", "\t", " ", "|", " ", `"`, "")
	offsetBases = map[string]int{"offset(h)": 16, "offset(d)": 10, "offset(o)": 8}
)

func tableFields(text string) []string { return strings.Fields(tableMarks.Replace(text)) }

func parseRuler(text string) (r ruler, ok bool) {
	fields := tableFields(strings.ToLower(strings.Replace(text, " (", "(", 1)))
	r.table = strings.ContainsAny(text, ",;\t|")
	labelled := len(fields) > 0 && (strings.HasPrefix(fields[0], "offset") || strings.HasPrefix(fields[0], "addr"))
	if labelled {
		r.radix, fields = offsetBases[fields[0]], fields[1:]
	}
	r.columns, _ = countColumns(fields)
	// Without a label such as "Offset", the line could be data. Only i2cdump's ruler is unmistakable.
	i2cdump := r.columns == rowSize && slices.Equal(fields[rowSize:], []string{"0123456789abcdef"})
	if i2cdump && !labelled {
		r.radix = 16
	}
	return r, r.columns >= 8 && (labelled || i2cdump)
}

// findRuler looks for a ruler, and returns it with the rows below it. Lines before a ruler are titles, or a program's messages.
// HxD's rows are recognised even without their ruler.
func findRuler(lines []line) (ruler, []line, bool) {
	for i, l := range lines[:min(len(lines), maxPreamble)] {
		if r, ok := parseRuler(l.text); ok {
			repeated := func(row line) bool { return row.text == l.text }
			return r, slices.DeleteFunc(slices.Clone(lines[i+1:]), repeated), true
		}
		if looksLikeData(l.text) {
			return ruler{columns: rowSize, radix: 16}, lines[i:], hxdRow.MatchString(l.text)
		}
	}
	return ruler{}, nil, false
}

func parseRuled(r ruler, lines []line, format Format) (File, error) {
	var rows []dumpRow
	withText := false
	for i, l := range lines {
		row, text, err := r.parseRow(l, i == 0)
		// The last row has no next address that would show that it has lost a byte, or that its text was taken for a byte. So compare it
		// with its text column.
		if short := len(row.data) < r.columns; err == nil && i == len(lines)-1 && short && withText {
			if n := utf8.RuneCountInString(text); n > len(row.data) || (n == 0 && row.data[0] != ' ') {
				err = errors.New("its bytes do not agree with its text column")
			}
		}
		if err != nil {
			return File{}, atLine(l.number, err)
		}
		rows, withText = append(rows, row), withText || text != ""
	}
	if r.radix != 0 {
		return fileOf(assemble(rows, r.radix))
	}
	return placeRows(rows, format, usuallyHex, decimalAddresses)
}

func (r ruler) parseRow(l line, first bool) (row dumpRow, text string, err error) {
	if r.table {
		l.text = strings.Join(tableFields(l.text), " ")
	}
	label, rest := cutField(l.text)
	address := strings.TrimRight(strings.TrimSuffix(label, ":"), "hH")
	if !isAddress(address) {
		return row, "", errNoAddress
	}
	row = dumpRow{line: l.number, address: address}
	if first { // count the bytes left out: each takes three characters, after the one or two spaces that follow the address
		row.shift = max(len(l.text)-len(label)-len(rest)-1, 0) / 3
	}
	for len(row.data) < r.columns-row.shift && rest != "" {
		field, after, _ := strings.Cut(rest, " ")
		if len(field) > 2 {
			field, _, _ = strings.Cut(withoutComment(rest), " ")
			after = "" // a comment has started, or the field is refused
		}
		value, err := strconv.ParseUint(field, 16, 8)
		if err != nil || len(field) != 2 {
			return row, "", cellError(field)
		}
		row.data, rest = append(row.data, byte(value)), after
		if startsComment(after) {
			rest = ""
		}
		text = strings.TrimSpace(after)
		if len(row.data) == r.columns/2 && pairsFollow(rest) {
			rest = strings.TrimPrefix(rest, " ") // the gap between two groups
		}
		if strings.HasPrefix(rest, " ") {
			break
		}
	}
	if len(row.data) == 0 {
		return row, "", errors.New("it holds no bytes")
	}
	return row, text, nil
}

func startsComment(text string) bool {
	text = strings.TrimLeft(text, " \t")
	return text != "" && strings.IndexByte("#/;", text[0]) >= 0 && withoutComment(text) == ""
}

var groupGap = regexp.MustCompile(`^ [[:xdigit:]]{2}( |$)`)

func pairsFollow(rest string) bool { return groupGap.MatchString(rest) }

func cellError(field string) error {
	if field == "XX" {
		return errors.New("XX stands for a byte that i2cdump could not read")
	}
	return fmt.Errorf("%.24q is not a byte in hex", field)
}
