package hexfile

import (
	"cmp"
	"slices"
	"strings"
)

const rowSize = 16

// dumpFormats say that a text has more than data in it: addresses, column numbers or a text column.
var dumpFormats = []Format{Dump, DumpDecimal}

// cutField parts text at its first space or tab, and drops all that follow that.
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

// colonRow parts a row like xxd's, whose text column follows two spaces.
func colonRow(text string) (address, rest string, ok bool) {
	field, rest := cutField(text)
	address, ok = strings.CutSuffix(field, ":")
	return address, rest, ok && isAddress(address)
}

// spaceRow parts a row like those of hexdump -C, od and ourselves, whose text column starts with | or >.
func spaceRow(text string) (address, data, textColumn string, ok bool) {
	address, data = cutField(text)
	if at := strings.IndexAny(data, "|>"); at >= 0 {
		data, textColumn = data[:at], data[at:]
	}
	return address, data, textColumn, len(address) >= 4 && len(address) <= 16 && isHex(address)
}

// countPairs returns the number of bytes in a text that starts with one and has nothing but single bytes, or else 0.
func countPairs(text string) (count int) {
	for ; text != ""; count++ {
		var field string
		if field, text = cutField(text); len(field) != 2 || !isHex(field) {
			return 0
		}
	}
	return count
}

// isDump tells lines that start with an address from lines of data alone.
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

// cutColumns parts a row's data from what follows a full row or a wide gap. A narrow gap only groups single bytes.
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

// parseRow also returns the bytes after a wide gap, if they are too many to be the row's text.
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
		surplus, _ = ParseBytes(tail) // what is no hex is a remark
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
	if _, _, colon := colonRow(lines[0].text); colon || format == DumpDecimal { // as from a sketch, or `xxd -d`
		bases = append(bases, decimalAddresses)
	}
	file, err := placeRows(rows, format, bases...)
	if err == nil {
		file, err = chooseGroupOrder(lines, file, format)
	}
	if surplusLine != 0 {
		remark := reading{meaning: "a remark", formats: dumpFormats}.gives(file, err)
		data := reading{meaning: "data", formats: []Format{Hex}}.gives(placeRows(longRows, format, bases...))
		data.shown = remark.failed() && !data.failed() // the next address counts it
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

// barredRow takes two cells for data if each has half a row. The count of bytes is 0 for another kind of line.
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
