package hexfile

import (
	"fmt"
	"slices"
	"strings"
)

// A dump's text column shows the bytes in their true order and number, so it can check the hex beside it.

// checkByteOrder tells `xxd` from `xxd -e`, whose rows differ only in that each group is reversed.
func checkByteOrder(lines []line, format Format) error {
	asWritten, reversed, firstLine := 0, 0, 0
	for _, l := range lines {
		row := colonRow.FindStringSubmatch(l.text)
		if row == nil {
			continue
		}
		groups, text, hasText := strings.Cut(row[2], "  ")
		data, swapped := bothOrders(groups)
		wide := slices.ContainsFunc(strings.Fields(groups), func(group string) bool { return len(group) > 4 }) && len(strings.Fields(groups)) > 1
		if (!hasText && !wide) || slices.Equal(data, swapped) {
			continue
		}
		if firstLine == 0 && strings.Trim(row[1], "0") == "" && startsWithHeader(data) {
			asWritten++
		}
		if firstLine == 0 {
			firstLine = l.number
		}
		asWritten += support(text, printable(data), printable(swapped))
		reversed += support(text, printable(swapped), printable(data))
	}
	const remedy = "Make the dump with `xxd -g1`"
	switch {
	case reversed > 0 && asWritten == 0:
		return doubtError{line: firstLine, doubt: "the text column shows that the byte order of each group is reversed, as by `xxd -e`", remedy: remedy}
	case firstLine != 0 && asWritten <= reversed && format == Auto:
		return doubtError{
			line: firstLine, doubt: "no text shows the byte order of the groups, which `xxd -e` reverses",
			remedy: remedy + ", or add --format dump if it is from plain xxd",
		}
	}
	return nil
}

// bothOrders returns the bytes of hex groups as written, and with each group reversed.
func bothOrders(groups string) (data, swapped []byte) {
	for group := range strings.FieldsSeq(groups) {
		part, _ := ParseBytes(group) // parseRow reports a fault
		data = append(data, part...)
		slices.Reverse(part)
		swapped = append(swapped, part...)
	}
	return data, swapped
}

// support counts the characters of a text column that fit one reading and not the other. An edit spoils only its own.
func support(text, reading, other string) (n int) {
	if len(text) > len(reading) { // a short row, whose padding hides where the text starts
		text = strings.TrimSpace(text)
		if text == strings.TrimSpace(reading) && text != strings.TrimSpace(other) {
			return 1
		}
		return 0
	}
	for i := range len(text) {
		if text[i] != '.' && text[i] == reading[i] && text[i] != other[i] {
			n++
		}
	}
	return n
}

// checkLastRow finds a byte that was lost from a dump's last row or added to it, where no address follows to show that.
func checkLastRow(l line) error {
	row := spaceRow.FindStringSubmatch(l.text)
	if row == nil || !strings.HasPrefix(row[3], "|") {
		return nil
	}
	n, text := len(strings.Fields(row[2])), row[3][1:]
	if !strings.Contains(text, "|") || (n < len(text) && text[n] == '|') {
		return nil
	}
	return doubtError{
		line: l.number, doubt: fmt.Sprintf("it has %d bytes, which is not the length of its text column", n),
		remedy: "Correct the row. If it is right as it is, add --format dump",
	}
}
