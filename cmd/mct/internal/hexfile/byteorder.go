package hexfile

import (
	"slices"
	"strings"
)

// chooseGroupOrder tells the output of `xxd` from that of `xxd -e`, which reverses the bytes within each group. The evidence is
// the text column, which shows the bytes in their true order in both.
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
	// The output of `xxd -e` is refused, not converted. It pads a short last group with spaces, which look like the gap before the
	// text column.
	refusal := ambiguityError{line: firstLine, ambiguity: "the text column shows that the byte order of each group is reversed, as by `xxd -e`", remedy: "Make the dump with `xxd -g1`"}
	return choose(firstLine, "the byte order of the groups", format,
		reading{meaning: "that of plain xxd", formats: []Format{Dump, DumpDecimal, Hex, Od, Hexdump}}.gives(file, nil),
		reading{meaning: "that of `xxd -e`", remedy: "make the dump with `xxd -g1`", shown: reversed > 0 && asWritten == 0}.gives(File{}, refusal))
}

// bothOrders returns the bytes of hex groups as written, and with each group reversed.
func bothOrders(groups string) (data, swapped []byte) {
	for group := range strings.FieldsSeq(groups) {
		part, _ := ParseBytes(group) // parseRow reports any error
		data = append(data, part...)
		slices.Reverse(part)
		swapped = append(swapped, part...)
	}
	return data, swapped
}

// support counts the characters of a text column that match one reading and not the other. Each character counts separately, so a
// byte that the user has edited spoils only its own character.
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
