package hexfile

import (
	"cmp"
	"slices"
	"strings"
)

const rowSize = 16

// dumpFormats are the formats by which the user says that a text holds more than data: addresses, column numbers or a text column.
var dumpFormats = []Format{Dump, DumpDecimal}

// cutField splits text at its first run of spaces and tabs.
func cutField(text string) (field, rest string) {
	if at := strings.IndexAny(text, " \t"); at >= 0 {
		return text[:at], strings.TrimLeft(text[at:], " \t")
	}
	return text, ""
}

func isAddress(field string) bool {
	digits, _ := cutHexPrefix(field)
	return len(digits) <= 16 && isHex(digits)
}

// colonRow splits a row that starts with an address and a colon, as xxd prints it.
func colonRow(text string) (address, rest string, ok bool) {
	field, rest := cutField(text)
	address, ok = strings.CutSuffix(field, ":")
	return address, rest, ok && isAddress(address)
}

// spaceRow splits a row as hexdump -C, od and `mct read` print it. The address has no colon, and the text column starts with | or
// >.
func spaceRow(text string) (address, data, textColumn string, ok bool) {
	address, data = cutField(text)
	if at := strings.IndexAny(data, "|>"); at >= 0 {
		data, textColumn = data[:at], data[at:]
	}
	return address, data, textColumn, len(address) >= 4 && len(address) <= 16 && isHex(address)
}

// countPairs returns the number of fields in text if each of them is two hex digits. Otherwise it returns 0.
func countPairs(text string) (count int) {
	for ; text != ""; count++ {
		var field string
		if field, text = cutField(text); len(field) != 2 || !isHex(field) {
			return 0
		}
	}
	return count
}

// isDump reports whether the lines start with addresses, as opposed to holding only data.
func isDump(lines []line) bool {
	if address, rest, ok := colonRow(lines[0].text); ok {
		digits, _ := cutHexPrefix(address)
		data, _ := cutColumns(rest)
		return len(digits) >= 4 || countPairs(data) > 0 // "ca: fe: 01" is data
	}
	_, data, textColumn, ok := spaceRow(lines[0].text)
	goesOn := false
	if len(lines) > 1 {
		_, _, _, goesOn = spaceRow(lines[1].text)
		goesOn = goesOn || lines[1].text == "*"
	}
	return ok && countPairs(withoutComment(data)) > 0 && (textColumn != "" || goesOn)
}

// cutColumns splits a row into its data and the tail after it, which is usually a text column. The data ends at a gap of two or
// more spaces. But within a row of single bytes that is not full yet, a gap of two or three spaces only separates groups of bytes.
func cutColumns(row string) (data, tail string) {
	row, _, _ = strings.Cut(withoutComment(row), "|")
	data, tail, _ = strings.Cut(row, "  ")
	for count := countPairs(data); count > 0 && count < rowSize; {
		group, after, _ := strings.Cut(strings.TrimPrefix(tail, " "), "  ")
		if countPairs(group) == 0 {
			break
		}
		data, tail, count = data+" "+group, after, count+countPairs(group)
	}
	return data, strings.TrimSpace(tail)
}

// parseRow parses a row of a dump. If hex follows a wide gap, and is too long to be the row's text column, its bytes are returned
// as surplus.
func parseRow(l line) (r dumpRow, surplus []byte, err error) {
	r = dumpRow{line: l.number, repeats: withoutComment(l.text) == "*"}
	if r.repeats {
		return r, nil, nil
	}
	var data, tail string
	address, rest, ok := colonRow(l.text)
	if ok {
		data, tail = cutColumns(rest)
	} else {
		address, data, _, ok = spaceRow(l.text)
	}
	if !ok {
		return r, nil, errNoAddress
	}
	r.address = address
	r.data, err = ParseBytes(withoutComment(data))
	if len(tail) > len(r.data) {
		surplus, _ = ParseBytes(tail) // a tail that is not hex is a remark
	}
	return r, surplus, err
}

func parseDump(lines []line, format Format) (File, error) {
	rows, longRows := make([]dumpRow, len(lines)), make([]dumpRow, len(lines))
	surplusLine := 0
	for i, l := range lines {
		r, surplus, err := parseRow(l)
		if err != nil {
			return File{}, atLine(l.number, err)
		}
		rows[i], longRows[i] = r, r
		if len(surplus) > 0 {
			longRows[i].data, surplusLine = slices.Concat(r.data, surplus), cmp.Or(surplusLine, l.number)
		}
	}
	bases := []addressBase{usuallyHex}
	if _, _, colon := colonRow(lines[0].text); colon || format == DumpDecimal { // Arduino sketches and `xxd -d` print decimal addresses
		bases = append(bases, decimalAddresses)
	}
	file, err := placeRows(rows, format, bases...)
	if err == nil {
		file, err = chooseGroupOrder(lines, file, format)
	}
	if surplusLine != 0 {
		remark := reading{meaning: "a remark", formats: dumpFormats}.gives(file, err)
		data := reading{meaning: "data", formats: []Format{Hex}}.gives(placeRows(longRows, format, bases...))
		data.shown = remark.failed() && !data.failed() // the next row's address is right only with those bytes
		file, err = choose(surplusLine, "the hex after the gap", format, remark, data)
	}
	if err == nil && format == Auto {
		err = checkLastRow(lines[len(lines)-1])
	}
	return file, err
}

// withoutBars rewrites a table with rows like "0x20 | CA FE | text" as a dump. Other text stays as it is.
func withoutBars(lines []line) []line {
	first := slices.IndexFunc(lines, func(l line) bool {
		_, _, count := barredRow(l.text)
		return count > 1
	})
	if first < 0 {
		return lines
	}
	lines = slices.Clone(lines)
	for i := first; i < len(lines); i++ {
		if address, data, count := barredRow(lines[i].text); count > 0 {
			lines[i].text = address + ": " + data
		}
	}
	return lines
}

// barredRow splits a table row whose cells are separated by |. The data is the cell after the address, or the two cells after it
// if the first of them holds half a row. count is the number of bytes, or 0 if the line is not such a row.
func barredRow(text string) (address, data string, count int) {
	cells := strings.SplitN(strings.TrimPrefix(text, "|"), "|", 4)
	address = strings.TrimRight(strings.TrimSpace(cells[0]), ":")
	if len(cells) < 2 || !isAddress(address) {
		return "", "", 0
	}
	data = strings.TrimSpace(cells[1])
	if len(cells) > 2 && countPairs(data) == rowSize/2 && countPairs(strings.TrimSpace(cells[2])) > 0 && !spells(cells[2], data) {
		data += " " + strings.TrimSpace(cells[2])
	}
	return address, strings.Join(strings.Fields(data), " "), countPairs(data)
}
