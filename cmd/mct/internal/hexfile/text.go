package hexfile

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"
)

func isSeparator(r rune) bool {
	switch r {
	case ' ', ',', ':', ';', '-', '"', '\'', '{', '}', '[', ']':
		return true
	}
	return (r < ' ' || r > '~') && unicode.IsSpace(r)
}

func withHexPrefixes(text string) string { return strings.ReplaceAll(text, `\x`, " 0x") }

func fieldsOf(text string) iter.Seq[string] {
	return strings.FieldsFuncSeq(withHexPrefixes(text), isSeparator)
}

func splitFields(text string) []string { return strings.FieldsFunc(withHexPrefixes(text), isSeparator) }

func isHexDigit(r rune) bool {
	return (r >= '0' && r <= '9') || (r >= 'a' && r <= 'f') || (r >= 'A' && r <= 'F')
}

// isHex reports whether text is one or more hex digits, and nothing else.
func isHex(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return !isHexDigit(r) })
}

func cutHexPrefix(field string) (digits string, prefixed bool) {
	if len(field) >= 2 && field[0] == '0' && (field[1] == 'x' || field[1] == 'X') {
		return field[2:], true
	}
	return field, false
}

// ParseBytes reads hex in either case, with spaces, commas, colons or 0x.
func ParseBytes(text string) (data []byte, err error) {
	for field := range fieldsOf(text) {
		digits, prefixed := cutHexPrefix(field)
		if prefixed && len(digits) == 1 {
			digits = "0" + digits
		}
		if !isHex(digits) {
			return nil, fmt.Errorf("%.24q is not hex", field)
		}
		data, err = hex.AppendDecode(data, []byte(digits))
		if err != nil {
			return nil, fmt.Errorf("%.24q has an odd number of hex digits", field)
		}
	}
	return data, nil
}

// parsePlain reads lines of hex that are not a dump of any known kind.
func parsePlain(lines []line, format Format) (File, error) {
	rows, content, address := make([]row, 0, len(lines)), make(Content, 0, len(lines)), 0
	for _, l := range lines {
		text := withoutComment(l.text)
		data, err := ParseBytes(text)
		if err != nil {
			return File{}, atLine(l.number, err)
		}
		if len(data) > 0 {
			rows = append(rows, row{line: l, fields: splitFields(text), data: data})
			content = append(content, Segment{Address: address, Data: data, Line: l.number})
			address += len(data)
		}
	}
	if len(rows) == 0 {
		return File{}, errNoBytes
	}
	var ambiguity error
	if format == Auto {
		if err := checkSemicolons(rows); err != nil {
			return File{}, err
		}
		ambiguity = cmp.Or(checkStatusWords(rows), checkWords(rows), checkRowLengths(rows))
	}
	return chooseFirstField(rows, format, reading{meaning: "data", formats: []Format{Hex}}.gives(File{Content: content}, ambiguity))
}

// EncodeHex returns data as hex text, with sixteen bytes to a line.
func EncodeHex(data []byte) []byte {
	var out []byte
	for row := range slices.Chunk(data, rowSize) {
		out = fmt.Appendf(out, "% X\n", row)
	}
	return out
}
