package hexfile

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

func isSeparator(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,:;-"'{}[]`, r) }

func splitFields(text string) []string {
	return strings.FieldsFunc(strings.ReplaceAll(text, `\x`, " 0x"), isSeparator)
}

// ParseBytes reads hex in either case, with spaces, commas, colons or 0x.
func ParseBytes(text string) ([]byte, error) {
	var data []byte
	for _, field := range splitFields(text) {
		digits, prefixed := strings.CutPrefix(strings.ToLower(field), "0x")
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		if !bareDigits.MatchString(digits) {
			return nil, fmt.Errorf("%.24q is not hex", field)
		}
		decoded, err := hex.DecodeString(digits)
		if err != nil {
			return nil, fmt.Errorf("%.24q has an odd number of hex digits", field)
		}
		data = append(data, decoded...)
	}
	return data, nil
}

// parsePlain reads lines that are no dump of a known kind.
func parsePlain(lines []line, format Format) (content Content, err error) {
	var rows []row
	for _, l := range lines {
		text := withoutComment(l.text)
		data, err := ParseBytes(text)
		if err != nil {
			return nil, atLine(l.number, err)
		}
		if len(data) > 0 {
			rows = append(rows, row{line: l, fields: splitFields(text), data: data})
		}
	}
	if len(rows) == 0 {
		return nil, nil
	}
	doubt := checkPlain(rows)
	switch {
	case format == Dump && checkAddresses(rows) != nil, format == Auto && rows[0].afterFirstField() == rowSize && addressesFollow(rows):
		return parseDump(withAddresses(rows), Dump)
	case format == Auto && doubt != nil:
		return nil, doubt
	}
	address := 0
	for _, r := range rows {
		content = append(content, Segment{Address: address, Data: r.data, Line: r.number})
		address += len(r.data)
	}
	return content, nil
}

// EncodeHex gives sixteen bytes to a line.
func EncodeHex(data []byte) []byte {
	var out []byte
	for row := range slices.Chunk(data, rowSize) {
		out = fmt.Appendf(out, "% X\n", row)
	}
	return out
}
