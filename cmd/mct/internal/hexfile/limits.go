package hexfile

import (
	"fmt"
	"strings"

	"ifdmct/internal/driver/bounded"
)

// The limits on text. Each leaves room for the largest card, in the format that comes closest to that limit.
const (
	largestCard = 128 * bounded.KiB
	maxText     = 2 * bounded.MiB // in UTF-8; `xxd -c1` prints 16 bytes for each byte of the card
	maxLine     = bounded.MiB     // a whole card on one line, with each byte as "0xFF, " or in quotes
	maxLines    = 150_000         // not counting blank lines; a card with one byte on each line
	maxFields   = 400_000         // a card with an address, one byte and its text on each line
)

// checkSize refuses text that no card could need, before time is spent on it.
func checkSize(text string) error {
	if len(text) > int(maxText) {
		return fmt.Errorf("too large: the limit is %v of text", maxText)
	}
	number, lines, fields := 0, 0, 0
	for l := range strings.Lines(text) {
		number++
		if strings.TrimSpace(l) != "" {
			lines++
		}
		if len(l) > int(maxLine) {
			return atLine(number, fmt.Errorf("too long: the limit is %v", maxLine))
		}
		for range fieldsOf(l) {
			fields++
		}
		if lines > maxLines || fields > maxFields {
			return fmt.Errorf("too large: the limit is %d lines, or %d numbers and words", maxLines, maxFields)
		}
	}
	return nil
}
