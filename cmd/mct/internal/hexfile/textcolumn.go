package hexfile

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A text column shows a row's bytes as characters. If it has no border, it can look like more hex. It is recognised by having
// exactly one character for each byte before it.

// likeness says how much the end of a row looks like a text column.
type likeness int

const (
	noText      likeness = iota
	likeBytes            // it matches the row's bytes, but also looks like more bytes, as in "31 32 12"
	sameLength           // only its length matches, and the row has at least half of the usual 16 bytes
	spelledText          // it matches the row's bytes, or most of them, since the row may have been edited
)

// withoutSpaces drops spaces so that texts can be compared. Lines have been trimmed, and some programs split the text column in
// two with a space.
func withoutSpaces(text string) []rune {
	return slices.DeleteFunc([]rune(text), unicode.IsSpace)
}

// spelledShare returns the share of text's characters that match the bytes of data. It returns 0 if text and data differ in
// length, not counting spaces.
func spelledShare(text string, data []byte) float64 {
	got, want := withoutSpaces(text), withoutSpaces(printable(data))
	if len(got) != len(want) || len(got) == 0 {
		return 0
	}
	same := 0
	for i, r := range got {
		if r == want[i] || (want[i] == '.' && r > unicode.MaxASCII) {
			same++
		}
	}
	return float64(same) / float64(len(got))
}

func spells(text, pairs string) bool {
	data, err := ParseBytes(pairs)
	return err == nil && spelledShare(text, data) == 1
}

// splitEvenly splits a row of hex at the place where the remaining text has one character for each byte before it. A row has at
// most one such place.
func splitEvenly(row string) (data []byte, rest string, ok bool) {
	first, _ := cutField(row)
	surplus := utf8.RuneCountInString(row) - strings.Count(row, " ") - strings.Count(row, "\t")
	for rest = row; surplus > 0; {
		var field string
		field, rest = cutField(rest)
		digits, _ := cutHexPrefix(field)
		before := len(data)
		var err error
		if data, err = hex.AppendDecode(data, []byte(digits)); err != nil || digits == "" {
			return nil, "", false
		}
		surplus -= len(field) + len(data[before:]) - bytes.Count(data[before:], []byte(" "))
		if len(field) > len(first) || (len(field) < len(first) && surplus > 0) { // only the last group may be short
			return nil, "", false
		}
	}
	return data, rest, surplus == 0 && rest != ""
}

// findText returns the text column at the end of a row of hex. The row must not include its address.
func findText(row string) (text string, like likeness) {
	const longestRow = 512 // characters
	if len(row) > longestRow {
		return "", noText
	}
	data, text, ok := splitEvenly(row)
	first, _ := cutField(row)
	// Groups of bytes followed by a wide gap come from xxd. Its text column must be kept, since chooseGroupOrder needs it.
	if !ok || (shapeOf(first).bytes > 1 && strings.HasSuffix(row, "  "+text)) {
		return "", noText
	}
	asBytes := !slices.ContainsFunc(strings.Fields(text), func(field string) bool { return len(field) > len(first) || !isHex(field) })
	setOff := strings.HasSuffix(row, "   "+text)
	switch share := spelledShare(text, data); {
	case share > 0.5 && (!asBytes || setOff):
		return text, spelledText
	case share == 1:
		return text, likeBytes
	case len(data) >= rowSize/2 && !asBytes:
		return text, sameLength
	}
	return "", noText
}

// hasBorder reports whether a row of hex has a text column between two bars, or between > and <.
func hasBorder(row string) bool {
	at := strings.IndexAny(row, "|>")
	if at <= 0 || row[at-1] != ' ' {
		return false
	}
	end := strings.Replace(row[at:at+1], ">", "<", 1)
	return strings.Contains(row[at+1:], end) && isBytes(row[:at])
}

// cutText returns a line without its text column. The line may start with an address, and may end with a comment.
func cutText(l string) (cut string, like likeness) {
	if hasBorder(l) {
		return l, noText
	}
	cut = l
	for _, row := range slices.Compact([]string{l, withoutComment(l)}) {
		_, afterAddress := cutField(row)
		for _, fields := range []string{afterAddress, row} {
			if text, found := findText(fields); found > like {
				cut, like = strings.TrimSpace(strings.TrimSuffix(row, text)), found
			}
		}
	}
	return cut, like
}

// chooseTextColumn parses the lines. If they may have a text column, it parses them with and without that column, and chooses
// between the two readings. Numbers that have a text column beside them are always read as hex.
func chooseTextColumn(lines []line, format Format) (File, error) {
	cut := slices.Clone(lines)
	firstLine, least, most := 0, spelledText, noText
	for i, l := range lines {
		var like likeness
		if cut[i].text, like = cutText(l.text); like != noText {
			firstLine = cmp.Or(firstLine, l.number)
		}
		least, most = min(least, like), max(most, like)
	}
	if most != spelledText && (least == noText || !isDump(cut)) {
		return chooseNumbers(lines, format)
	}
	text := reading{meaning: "its text", formats: dumpFormats, usual: true, shown: most == spelledText}
	if most == likeBytes { // this also happens in any dump with many bytes of 33, the digit 3, so no format selects it
		text = reading{meaning: text.meaning, remedy: "put # before that"}
	}
	return choose(firstLine, "the end of the row", format,
		text.gives(parseLines(cut, format)), reading{meaning: "data", formats: []Format{Hex}, usual: true}.gives(chooseNumbers(lines, format)))
}

// checkLastRow compares a dump's last row with the length of its text column. In other rows, the next address shows that a byte
// was lost or added, but the last row has no next address.
func checkLastRow(l line) error {
	_, data, column, ok := spaceRow(l.text)
	text, bordered := strings.CutPrefix(column, "|")
	if !ok || !bordered {
		return nil
	}
	n := len(strings.Fields(data))
	if !strings.Contains(text, "|") || (n < len(text) && text[n] == '|') {
		return nil
	}
	return ambiguityError{
		line: l.number, ambiguity: fmt.Sprintf("it has %d bytes, which is not the length of its text column", n),
		remedy: "Correct the row. If it is right as it is, add --format dump",
	}
}
