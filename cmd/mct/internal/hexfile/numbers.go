package hexfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// This file reads numbers as an Arduino sketch prints them: in hex without leading zeros, or in decimal.

// isUnpaddedByte reports whether a field is one hex digit, or two hex digits of which the first is not 0.
func isUnpaddedByte(field string) bool {
	return isHex(field) && (len(field) == 1 || (len(field) == 2 && field[0] != '0'))
}

func isDecimalByte(field string) bool {
	return len(field) <= 3 && strings.Trim(field, "0123456789") == "" && (field == "0" || field[0] != '0')
}

func isUnpadded(text string) bool {
	fields := splitFields(text)
	return len(fields) > 0 && !slices.ContainsFunc(fields, func(field string) bool { return !isUnpaddedByte(field) })
}

// splitLabel splits a line into the address before its colon and the text after the colon. address is "" if the line has no such
// address.
func splitLabel(text string) (address, rest string) {
	text = withoutComment(text)
	address, rest, _ = strings.Cut(text, ":")
	address = strings.TrimRight(address, " \t")
	if !isAddress(address) || strings.IndexAny(rest, " \t") != 0 || strings.Contains(rest, ":") {
		return "", text
	}
	return address, rest
}

// chooseNumbers reads lines as hex, with or without leading zeros. If the numbers could be decimal too, it chooses between the two
// readings.
func chooseNumbers(lines []line, format Format) (File, error) {
	count, single, odd, unpadded, decimal := 0, 0, false, true, true
	for _, l := range lines {
		_, rest := splitLabel(l.text)
		for field := range fieldsOf(rest) {
			count++
			if len(field) == 1 {
				single++
			}
			odd, unpadded, decimal = odd || len(field)%2 == 1, unpadded && isUnpaddedByte(field), decimal && isDecimalByte(field)
		}
	}
	mayBeDecimal := format == Auto && decimal && odd && count > 1
	hexLines := lines
	if unpadded && (single > 1 || (single == 1 && (format != Auto || mayBeDecimal))) { // if only one byte has a single digit, that may be a typing mistake
		hexLines = padded(lines)
	}
	if !mayBeDecimal {
		return parseLines(hexLines, format)
	}
	return choose(lines[0].number, "each number", format,
		reading{meaning: "decimal", formats: []Format{Decimal}}.gives(parseDecimal(lines)).evenIfDamaged(),
		reading{meaning: "hex", formats: []Format{Hex}}.gives(parseLines(hexLines, Hex)).evenIfDamaged())
}

// padded gives each byte its two digits.
func padded(lines []line) []line {
	lines = slices.Clone(lines)
	for i, l := range lines {
		address, rest := splitLabel(l.text)
		fields := splitFields(rest)
		for j, field := range fields {
			fields[j] = "0"[len(field)-1:] + field
		}
		if address != "" {
			fields = slices.Insert(fields, 0, address+":")
		}
		lines[i].text = strings.Join(fields, " ")
	}
	return lines
}

func parseDecimal(lines []line) (File, error) {
	rows := make([]dumpRow, len(lines))
	for i, l := range lines {
		address, rest := splitLabel(strings.ReplaceAll(l.text, "-", "\u2212")) // a minus sign must not count as a separator
		rows[i] = dumpRow{line: l.number, address: address}
		for field := range fieldsOf(rest) {
			value, err := strconv.ParseUint(field, 10, 8)
			if err != nil {
				return File{}, atLine(l.number, fmt.Errorf("%.24q is not a number from 0 to 255", field))
			}
			rows[i].data = append(rows[i].data, byte(value))
		}
	}
	return fileOf(assemble(rows, 10))
}
