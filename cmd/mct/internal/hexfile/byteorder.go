package hexfile

import (
	"slices"
	"strings"
)

// chooseGroupOrder tells `xxd` from `xxd -e`, whose rows differ only in that each group is reversed.
// The text column shows the bytes in their true order.
func chooseGroupOrder(lines []line, file File, format Format) (File, error) {
	asWritten, reversed, firstLine := 0, 0, 0
	for _, l := range lines {
		address, rest, ok := colonRow(l.text)
		groups, text, hasText := strings.Cut(rest, "  ")
		if !ok || countPairs(groups) > 0 {
			continue
		}
		data, swapped := bothOrders(groups)
		wide := slices.ContainsFunc(strings.Fields(groups), func(group string) bool { return len(group) > 4 }) && len(strings.Fields(groups)) > 1
		if (!hasText && !wide) || slices.Equal(data, swapped) {
			continue
		}
		if firstLine == 0 && strings.Trim(address, "0xX") == "" && startsWithHeader(data) {
			asWritten++
		}
		if firstLine == 0 {
			firstLine = l.number
		}
		asWritten += support(text, printable(data), printable(swapped))
		reversed += support(text, printable(swapped), printable(data))
	}
	if firstLine == 0 || asWritten > reversed {
		return file, nil
	}
	// We do not undo `xxd -e`, since it pads a short last group in a way that looks like the gap before the text.
	refusal := doubtError{line: firstLine, doubt: "the text column shows that the byte order of each group is reversed, as by `xxd -e`", remedy: "Make the dump with `xxd -g1`"}
	return choose(firstLine, "the byte order of the groups", format,
		reading{meaning: "that of plain xxd", formats: []Format{Dump, DumpDecimal, Hex, Od, Hexdump}}.gives(file, nil),
		reading{meaning: "that of `xxd -e`", remedy: "make the dump with `xxd -g1`", shown: reversed > 0 && asWritten == 0}.gives(File{}, refusal))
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
