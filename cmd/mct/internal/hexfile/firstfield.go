package hexfile

import (
	"fmt"
	"slices"
	"strings"
)

// In text that looks like plain hex, the first field of each row may really be the row's address.

// chooseFirstField chooses between reading the first field as an address and reading it as data. If nothing suggests an address,
// it returns the reading as data.
func chooseFirstField(rows []row, format Format, data reading) (File, error) {
	suspect, rest := slices.IndexFunc(rows, row.firstFieldStandsOut), rows[0].afterFirstField()
	mayCount := len(rows) > 1 && slices.Contains([]int{4, 8, 16, 32}, rest) // the first field may count the bytes of the rows above
	if rest == 16 || rest == 32 || rows[0].startsWithOffset() {
		suspect = 0
	}
	if suspect < 0 && !mayCount {
		return data.file, data.err
	}
	address := reading{meaning: "an address", formats: dumpFormats}.gives(parseDump(withAddresses(rows), format))
	switch counts := mayCount && address.err == nil; {
	case counts:
		suspect, address.usual = 0, rest == rowSize
	case suspect < 0:
		return data.file, data.err
	}
	return choose(rows[suspect].number, "its first field", format, address.evenIfDamaged(), data)
}

// startsWithOffset reports whether the row has a long first field with leading zeros, followed by shorter fields of equal length.
func (r row) startsWithOffset() bool {
	first := r.fields[0]
	return len(r.fields) > 1 && len(first) >= 6 && strings.HasPrefix(first, "00") &&
		!slices.ContainsFunc(r.fields[1:], func(f string) bool { return len(f) != len(r.fields[1]) || len(f) >= len(first) })
}

// afterFirstField returns the number of bytes in the row's other fields.
func (r row) afterFirstField() int { return len(r.data) - shapeOf(r.fields[0]).bytes }

// withAddresses writes the rows as a dump, taking the first field of each for its address.
func withAddresses(rows []row) []line {
	lines := make([]line, len(rows))
	for i, r := range rows {
		lines[i] = line{number: r.number, text: fmt.Sprintf("%s: % X", r.fields[0], r.data[shapeOf(r.fields[0]).bytes:])}
	}
	return lines
}

// shape is how a field of hex is written.
type shape struct {
	bytes    int
	prefixed bool
}

func shapeOf(field string) shape {
	digits, prefixed := cutHexPrefix(field)
	return shape{bytes: (len(digits) + 1) / 2, prefixed: prefixed}
}

// firstFieldStandsOut reports whether the first field is written differently from all the others, or is followed by a different
// separator.
func (r row) firstFieldStandsOut() bool {
	text := withoutComment(r.text)
	address, rest, _ := strings.Cut(text, ":")
	if len(strings.Fields(address)) == 1 && strings.IndexAny(rest, " \t") == 0 && !strings.Contains(rest, ":") {
		return true
	}
	shapes := make([]shape, len(r.fields))
	for i, field := range r.fields {
		shapes[i] = shapeOf(field)
	}
	gaps := strings.FieldsFunc(strings.TrimFunc(text, isSeparator), func(r rune) bool { return !isSeparator(r) })
	return firstDiffers(shapes) || firstDiffers(gaps)
}

// firstDiffers reports whether a list has three or more items, of which only the first is different.
func firstDiffers[T comparable](list []T) bool {
	return len(list) >= 3 && list[0] != list[1] && !slices.ContainsFunc(list[2:], func(item T) bool { return item != list[1] })
}
