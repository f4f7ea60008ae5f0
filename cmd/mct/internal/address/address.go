// Package address reads addresses and ranges as users type them.
package address

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"ifdmct/client"
)

// Max is the largest number that Parse accepts. It is far larger than any card.
const Max = 1 << 22

// Parse reads a number in decimal, or in hex after 0x. It refuses a number such as 0020, which could be meant either way.
func Parse(text string) (int, error) {
	digits, isHex := strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	base := 10
	if isHex {
		base = 16
	}
	value, err := strconv.ParseUint(digits, base, 32)
	if err != nil || value > Max {
		return 0, fmt.Errorf("use a number up to %d, in decimal or as 0x20", Max)
	}
	// Dumps pad their hex addresses with zeros, so this number may have been copied from one.
	if significant := strings.TrimLeft(digits, "0"); !isHex && significant != digits && len(significant) > 1 {
		return 0, fmt.Errorf("a number with leading zeros could be hex or decimal: write 0x%s for hex, as in a dump's addresses, or %[1]s for decimal", significant)
	}
	return int(value), nil
}

var dash = regexp.MustCompile(`\s*(?:-|–|\.\.)\s*`)

// ParseRanges reads a list as `mct info` prints it, such as "0x08-0x0B, 20". A range includes its last address.
func ParseRanges(text string) (spans []client.Span, err error) {
	for field := range strings.FieldsFuncSeq(dash.ReplaceAllString(text, "-"), func(r rune) bool { return strings.ContainsRune(",; \t", r) }) {
		from, to, isRange := strings.Cut(field, "-")
		if !isRange {
			to = from
		}
		first, firstErr := Parse(from)
		last, lastErr := Parse(to)
		switch {
		case firstErr != nil:
			err = firstErr
		case lastErr != nil:
			err = lastErr
		case isHex(from) != isHex(to) && max(first, last) > 9 && (first > 9 || isHex(from)):
			err = errors.New("write both ends in decimal, or both with 0x")
		case last < first:
			err = errors.New("it ends before it starts")
		}
		if err != nil {
			return nil, fmt.Errorf("found no range such as 0x08-0x0B in %q: %w", field, err)
		}
		spans = append(spans, client.Span{Offset: first, Length: last - first + 1})
	}
	return spans, nil
}

func isHex(number string) bool { return strings.HasPrefix(strings.ToLower(number), "0x") }
