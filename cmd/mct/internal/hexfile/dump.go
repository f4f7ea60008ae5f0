package hexfile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const rowSize = 16

var (
	// xxd, whose last column follows two spaces; or hexdump -C, od and ourselves, where it is set off by | or >.
	colonRow = regexp.MustCompile(`^(?:0[xX])?([[:xdigit:]]{1,16}):(?:\s+(.*))?$`)
	spaceRow = regexp.MustCompile(`^([[:xdigit:]]{4,16})(?:\s+([^|>]*)([|>].*)?)?$`)
	pairs    = regexp.MustCompile(`^(?:[[:xdigit:]]{2}(?:\s+|$))+$`)
)

// isDump tells lines that start with an address from lines of data alone.
func isDump(lines []line) bool {
	if row := colonRow.FindStringSubmatch(lines[0].text); row != nil {
		return len(row[1]) >= 4 || pairs.MatchString(dataColumns(row[2])) // "ca: fe: 01" is data
	}
	row := spaceRow.FindStringSubmatch(lines[0].text)
	return row != nil && pairs.MatchString(withoutComment(row[2])) && (row[3] != "" || (len(lines) > 1 && (lines[1].text == "*" || spaceRow.MatchString(lines[1].text))))
}

// mayStartWithAddress reports a line of no known dump whose first field looks like an offset.
func mayStartWithAddress(text string) bool {
	fields := strings.Fields(withoutComment(text))
	return len(fields) > 1 && len(fields[0]) >= 6 && strings.HasPrefix(fields[0], "00") && bareDigits.MatchString(fields[0]) &&
		!slices.ContainsFunc(fields[1:], func(f string) bool { return len(f) != len(fields[1]) || len(f) >= len(fields[0]) })
}

// dataColumns cuts the text column off a row. It follows a full row or a wide gap; a narrow gap only groups single bytes.
func dataColumns(row string) string {
	row, _, _ = strings.Cut(withoutComment(row), "|")
	data, rest, _ := strings.Cut(row, "  ")
	for pairs.MatchString(data) && len(strings.Fields(data)) < rowSize {
		group, after, _ := strings.Cut(strings.TrimPrefix(rest, " "), "  ")
		if !pairs.MatchString(group) {
			break
		}
		data, rest = data+" "+group, after
	}
	return data
}

// dumpRow is a line of any dump with addresses.
type dumpRow struct {
	line, address int
	data          []byte
	repeats       bool // a "*", which stands for copies of the row above
}

var errNoAddress = errors.New("it does not start with an address, as the first line does")

func parseAddress(digits string, base int) (int, error) {
	number, err := strconv.ParseUint(digits, base, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return 0, errNoAddress
	case err != nil || number > MaxAddress:
		return 0, fmt.Errorf("address %s is beyond any card", digits)
	}
	return int(number), nil
}

func parseRow(l line, base int) (r dumpRow, err error) {
	r = dumpRow{line: l.number, repeats: withoutComment(l.text) == "*"}
	if r.repeats {
		return r, nil
	}
	parts := colonRow.FindStringSubmatch(l.text)
	if parts != nil {
		parts[2] = dataColumns(parts[2])
	} else {
		parts = spaceRow.FindStringSubmatch(l.text)
	}
	if parts == nil {
		return r, errNoAddress
	}
	r.address, err = parseAddress(parts[1], base)
	if err != nil {
		return r, err
	}
	r.data, err = ParseBytes(withoutComment(parts[2]))
	return r, err
}

func parseDump(lines []line, format Format) (Content, error) {
	content, err := parseRows(lines, 16)
	if first := colonRow.FindStringSubmatch(lines[0].text); err != nil && first != nil && !strings.ContainsAny(lines[0].text[:len(first[1])+1], "xX") {
		// Sketches print decimal addresses. Of two rows, the first must be of a usual length, lest a slip happens to fit.
		if decimal, decimalErr := parseRows(lines, 10); decimalErr == nil && (len(lines) > 2 || len(decimal[0].Data)%8 == 0) {
			content, err = decimal, nil
		}
	}
	if err == nil {
		err = checkByteOrder(lines, format)
	}
	if err == nil && format == Auto {
		err = checkLastRow(lines[len(lines)-1])
	}
	return content, err
}

func parseRows(lines []line, base int) (Content, error) {
	var rows []dumpRow
	for _, l := range lines {
		r, err := parseRow(l, base)
		if err != nil {
			return nil, atLine(l.number, err)
		}
		rows = append(rows, r)
	}
	return orEmpty(assemble(rows))
}

// assemble insists that each address follows from the row before, so that a lost or added byte shifts nothing.
func assemble(rows []dumpRow) (content Content, err error) {
	repeatLine := 0
	for _, r := range rows {
		if r.repeats && len(content) == 0 {
			return nil, atLine(r.line, errNoAddress)
		}
		if r.repeats {
			repeatLine = r.line
			continue
		}
		if len(content) > 0 {
			last := content[len(content)-1]
			for ; repeatLine != 0 && last.End()+len(last.Data) <= r.address; content = append(content, last) {
				last.Address, last.Line = last.End(), repeatLine
			}
			if r.address != last.End() {
				return nil, atLine(r.line, fmt.Errorf("its address is %X, but the bytes before it end at %X", r.address, last.End()))
			}
		}
		repeatLine = 0
		if len(r.data) > 0 {
			content = append(content, Segment{Address: r.address, Data: r.data, Line: r.line})
		}
	}
	if repeatLine != 0 {
		return nil, atLine(repeatLine, errors.New("no address follows the *, so its length is not known"))
	}
	return content, nil
}
