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
	return row != nil && pairs.MatchString(row[2]) && (row[3] != "" || (len(lines) > 1 && (lines[1].text == "*" || spaceRow.MatchString(lines[1].text))))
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

func parseRow(text string) (address int, data []byte, err error) {
	row := colonRow.FindStringSubmatch(text)
	if row != nil {
		row[2] = dataColumns(row[2])
	} else {
		row = spaceRow.FindStringSubmatch(text)
	}
	if row == nil {
		return 0, nil, errors.New("it does not start with an address, as the first line does")
	}
	number, err := strconv.ParseUint(row[1], 16, 64)
	if err != nil || number > MaxAddress {
		return 0, nil, fmt.Errorf("address %s is beyond any card", row[1])
	}
	if groups := strings.Fields(row[2]); len(groups) > 1 && len(groups[0]) > 4 {
		return 0, nil, errors.New("the byte order of such wide groups is not known; make the dump with plain xxd")
	}
	data, err = ParseBytes(row[2])
	return int(number), data, err
}

// parseDump insists that each address follows from the line before, so that a lost or added byte shifts nothing.
func parseDump(lines []line, format Format) (Content, error) {
	content, err := parseRows(lines)
	if err == nil {
		err = checkByteOrder(lines, format)
	}
	if err == nil && format == Auto {
		err = checkLastRow(lines[len(lines)-1])
	}
	return content, err
}

func parseRows(lines []line) (content Content, err error) {
	repeatLine := 0 // of a "*", which stands for copies of the row above
	for _, l := range lines {
		if l.text == "*" && len(content) > 0 {
			repeatLine = l.number
			continue
		}
		address, data, err := parseRow(l.text)
		if err != nil {
			return nil, atLine(l.number, err)
		}
		if len(content) > 0 {
			last := content[len(content)-1]
			for ; repeatLine != 0 && last.End()+len(last.Data) <= address; content = append(content, last) {
				last.Address, last.Line = last.End(), repeatLine
			}
			if address != last.End() {
				return nil, atLine(l.number, fmt.Errorf("its address is %X, but the bytes before it end at %X", address, last.End()))
			}
		}
		repeatLine = 0
		if len(data) > 0 {
			content = append(content, Segment{Address: address, Data: data, Line: l.number})
		}
	}
	if repeatLine != 0 {
		return nil, atLine(repeatLine, errors.New("no address follows the *, so its length is not known"))
	}
	return content, nil
}

// Mark names a range of a dump.
type Mark struct {
	Name       string
	Start, End int
	Colour     string // an ANSI graphic rendition, such as "33"
}

// EncodeDump lays bytes out as hexdump -C does, and names the marked ones after each row. Later marks' colours win.
func EncodeDump(address int, data []byte, marks []Mark, coloured bool) []byte {
	paint := func(text, rendition string) string {
		if !coloured || rendition == "" {
			return text
		}
		return "\x1b[" + rendition + "m" + text + "\x1b[0m"
	}
	var out strings.Builder
	for row := range slices.Chunk(data, rowSize) {
		var renditions [rowSize]string
		var notes []string
		for _, m := range marks {
			if first, end := max(m.Start, address), min(m.End, address+len(row)); first < end {
				notes = append(notes, paint(m.Name+" "+Span(first, end), m.Colour))
				for at := first; at < end; at++ {
					renditions[at-address] = m.Colour
				}
			}
		}
		fmt.Fprintf(&out, "%08x ", address)
		for i := range rowSize {
			cell := "  "
			if i < len(row) {
				cell = paint(fmt.Sprintf("%02x", row[i]), renditions[i])
			}
			if i == rowSize/2 {
				cell = " " + cell
			}
			out.WriteString(" " + cell)
		}
		out.WriteString("  " + strings.TrimSpace("|"+printable(row)+"|  "+strings.Join(notes, ", ")) + "\n")
		address += len(row)
	}
	return []byte(out.String())
}

func printable(data []byte) string {
	text := slices.Clone(data)
	for i, b := range text {
		if b < ' ' || b > '~' {
			text[i] = '.'
		}
	}
	return string(text)
}

// Span gives the addresses from start up to end, in hex.
func Span(start, end int) string {
	if end == start+1 {
		return fmt.Sprintf("0x%02X", start)
	}
	return fmt.Sprintf("0x%02X-0x%02X", start, end-1)
}
