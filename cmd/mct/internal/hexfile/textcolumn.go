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

// A text column without a border can look like more hex. It is known by having a character for each byte before it.

// likeness is how much the end of a row looks like the text of its bytes.
type likeness int

const (
	noText      likeness = iota
	likeBytes            // it spells them, but looks just like more of them, as in "31 32 12"
	sameLength           // it only has their length, after half a row or more
	spelledText          // it spells them, or most of them if the row was edited
)

// withoutSpaces makes texts comparable: lines are trimmed, and some programs part the text in two.
func withoutSpaces(text string) []rune {
	return slices.DeleteFunc([]rune(text), unicode.IsSpace)
}

// spelledShare returns the share of text's characters that stand for the bytes of data, or 0 if their numbers differ.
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

// splitEvenly parts a row of hex where the rest has a character for each byte before it. There can be only one such place.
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

// findText returns the text that ends a row of hex, which has no address.
func findText(row string) (text string, like likeness) {
	const longestRow = 512 // characters
	if len(row) > longestRow {
		return "", noText
	}
	data, text, ok := splitEvenly(row)
	first, _ := cutField(row)
	// A wide gap after groups is xxd's, whose text must stay to show their byte order.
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

// hasBorder reports a row of hex whose text is between bars, or between > and <.
func hasBorder(row string) bool {
	at := strings.IndexAny(row, "|>")
	if at <= 0 || row[at-1] != ' ' {
		return false
	}
	end := strings.Replace(row[at:at+1], ">", "<", 1)
	return strings.Contains(row[at+1:], end) && isBytes(row[:at])
}

// cutText returns a line without the text at its end. Its first field may be an address, and a comment may follow.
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

// chooseTextColumn parses lines with and without their text column, if they may have one. Bytes beside a text are hex.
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
	if most == likeBytes { // as in any dump of many 33s
		text = reading{meaning: text.meaning, remedy: "put # before that"}
	}
	return choose(firstLine, "the end of the row", format,
		text.gives(parseLines(cut, format)), reading{meaning: "data", formats: []Format{Hex}, usual: true}.gives(chooseNumbers(lines, format)))
}

// checkLastRow finds a byte that was lost from a dump's last row or added to it, where no address follows to show that.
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
	return doubtError{
		line: l.number, doubt: fmt.Sprintf("it has %d bytes, which is not the length of its text column", n),
		remedy: "Correct the row. If it is right as it is, add --format dump",
	}
}
