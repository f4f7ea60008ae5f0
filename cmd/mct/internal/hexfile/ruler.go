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

// Dumps under a line that numbers their columns, as from i2cdump and HxD. Their text column
// has no border, and a row may start with blanks for bytes that were not selected.

// ruler is what that line says.
type ruler struct {
	columns, base int
	table         bool // its fields are those of a spreadsheet
}

var (
	hxdRow      = regexp.MustCompile(`^[0-9A-F]{8}  [0-9A-F]{2}( [0-9A-F]{2}){15}  [^|\s]`)
	ruledRow    = regexp.MustCompile(`^(?:0[xX])?([[:xdigit:]]{1,16})[hH]?(:?)(\s.*)?$`)
	tableMarks  = strings.NewReplacer(",", " ", ";", " ", "\t", " ", `"`, "")
	offsetBases = map[string]int{"offset(d)": 10, "offset(o)": 8}
)

func parseRuler(text string) (r ruler, ok bool) {
	fields := strings.Fields(strings.ToLower(strings.Replace(tableMarks.Replace(text), " (", "(", 1)))
	r = ruler{base: 16, table: strings.ContainsAny(text, ",;\t")}
	labelled := len(fields) > 0 && (strings.HasPrefix(fields[0], "offset") || strings.HasPrefix(fields[0], "addr"))
	if labelled {
		if base, stated := offsetBases[fields[0]]; stated {
			r.base = base
		}
		fields = fields[1:]
	}
	for _, field := range fields {
		if number, err := strconv.ParseUint(field, r.base, 8); err != nil || int(number) != r.columns {
			break
		}
		r.columns++
	}
	// Without a label, only i2cdump's is certain not to be data.
	return r, r.columns >= 8 && (labelled || (r.columns == rowSize && slices.Equal(fields[rowSize:], []string{"0123456789abcdef"})))
}

// findRuler returns the lines that are rows. What comes before a ruler is a title, or a program's messages.
func findRuler(lines []line) (ruler, []line, bool) {
	for i, l := range lines {
		if r, ok := parseRuler(l.text); ok {
			repeated := func(row line) bool { return row.text == l.text }
			return r, slices.DeleteFunc(slices.Clone(lines[i+1:]), repeated), true
		}
		if looksLikeData(l.text) {
			return ruler{columns: rowSize, base: 16}, lines[i:], hxdRow.MatchString(l.text)
		}
	}
	return ruler{}, nil, false
}

func parseRuled(r ruler, lines []line) (Content, error) {
	var rows []dumpRow
	withText := false
	for i, l := range lines {
		row, text, err := r.parseRow(l, i == 0)
		// No address follows to show that the last row has lost a byte, or that its text was taken for one.
		if short := len(row.data) < r.columns; err == nil && i == len(lines)-1 && short && withText {
			if n := utf8.RuneCountInString(text); n > len(row.data) || (n == 0 && row.data[0] != ' ') {
				err = errors.New("its bytes do not agree with its text column")
			}
		}
		if err != nil {
			return nil, atLine(l.number, err)
		}
		rows, withText = append(rows, row), withText || text != ""
	}
	return assemble(rows)
}

func (r ruler) parseRow(l line, first bool) (row dumpRow, text string, err error) {
	if r.table {
		l.text = strings.Join(strings.Fields(tableMarks.Replace(l.text)), " ")
	}
	parts := ruledRow.FindStringSubmatch(l.text)
	if parts == nil {
		return row, "", errNoAddress
	}
	row.line = l.number
	row.address, err = parseAddress(parts[1], r.base)
	if err != nil {
		return row, "", err
	}
	rest := strings.TrimLeft(parts[3], " \t")
	skipped := 0
	if first { // a byte takes three columns, and one or two come after the address
		skipped = max(len(parts[3])-len(rest)-1, 0) / 3
	}
	row.address += skipped
	for len(row.data) < r.columns-skipped && rest != "" {
		field, after, _ := strings.Cut(rest, " ")
		value, err := strconv.ParseUint(field, 16, 8)
		if err != nil || len(field) != 2 {
			return row, "", cellError(field)
		}
		row.data, rest = append(row.data, byte(value)), withoutComment(after)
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

var groupGap = regexp.MustCompile(`^ [[:xdigit:]]{2}( |$)`)

func pairsFollow(rest string) bool { return groupGap.MatchString(rest) }

func cellError(field string) error {
	if field == "XX" {
		return errors.New("XX stands for a byte that i2cdump could not read")
	}
	return fmt.Errorf("%.24q is not a byte in hex", field)
}
