package hexfile

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Numbers as an Arduino sketch prints them: hex without leading zeros, or decimal.

var (
	rowLabel      = regexp.MustCompile(`^(?:0[xX])?[[:xdigit:]]+\s*:\s`)
	unpaddedByte  = regexp.MustCompile(`^([[:xdigit:]]|[1-9a-fA-F][[:xdigit:]])$`)
	decimalNumber = regexp.MustCompile(`^(0|[1-9][0-9]{0,2})$`)
)

// splitLabel parts a line into its address and colon, if it has them, and the other fields.
func splitLabel(text string) (label string, fields []string) {
	text = withoutComment(text)
	label = rowLabel.FindString(text)
	if strings.Contains(text[len(label):], ":") {
		label = ""
	}
	return label, splitFields(text[len(label):])
}

func allMatch(pattern *regexp.Regexp, fields []string) bool {
	return len(fields) > 0 && !slices.ContainsFunc(fields, func(field string) bool { return !pattern.MatchString(field) })
}

func isUnpadded(text string) bool { return allMatch(unpaddedByte, splitFields(text)) }

// padded gives each byte of unpadded hex its two digits. Other text stays as it is.
func padded(lines []line, format Format) ([]line, error) {
	var all []string
	for _, l := range lines {
		_, fields := splitLabel(l.text)
		all = append(all, fields...)
	}
	single := len(slices.DeleteFunc(slices.Clone(all), func(field string) bool { return len(field) != 1 }))
	odd := slices.ContainsFunc(all, func(field string) bool { return len(field)%2 == 1 })
	switch first := lines[0].number; {
	case format == Auto && odd && len(all) > 1 && allMatch(decimalNumber, all):
		return nil, doubtError{line: first, doubt: "these numbers could be decimal", remedy: "Add --format decimal if they are, or --format hex if they are hex"}
	case single == 0 || !allMatch(unpaddedByte, all) || (single == 1 && format == Auto): // one alone may have lost a digit
		return lines, nil
	}
	lines = slices.Clone(lines)
	for i, l := range lines {
		label, fields := splitLabel(l.text)
		lines[i].text = label
		for _, field := range fields {
			lines[i].text += fmt.Sprintf("%02s ", field)
		}
		lines[i].text = strings.TrimSpace(lines[i].text)
	}
	return lines, nil
}

func parseDecimal(lines []line) (Content, error) {
	var rows []dumpRow
	next := 0
	for _, l := range lines {
		label, fields := splitLabel(strings.ReplaceAll(l.text, "-", "\u2212")) // no separator here
		row := dumpRow{line: l.number, address: next}
		if label != "" {
			digits, isHex := strings.CutPrefix(strings.ToLower(strings.Trim(label, ": \t")), "0x")
			address, err := parseAddress(digits, map[bool]int{false: 10, true: 16}[isHex])
			if err != nil {
				return nil, atLine(l.number, err)
			}
			row.address = address
		}
		for _, field := range fields {
			value, err := strconv.ParseUint(field, 10, 8)
			if err != nil {
				return nil, atLine(l.number, fmt.Errorf("%.24q is no number from 0 to 255", field))
			}
			row.data = append(row.data, byte(value))
		}
		rows, next = append(rows, row), row.address+len(row.data)
	}
	return assemble(rows)
}
