package hexfile

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Text that parses as hex may still mean something else. These checks apply unless the user has named the format.

// doubtError names another meaning that a line may have.
type doubtError struct {
	line          int
	doubt, remedy string
}

func (e doubtError) Error() string { return fmt.Sprintf("line %d: %s. %s", e.line, e.doubt, e.remedy) }

const ifData = "If the file is right as it is, add --format hex"

// row is a line of plain hex.
type row struct {
	line
	fields []string
	data   []byte
}

var timestamp = func() *regexp.Regexp {
	const (
		date = `(?:(?:19|20)\d\d[- ]?[01]\d[- ]?[0-3]\d|[0-3]\d-[0-3]\d-(?:19|20)?\d\d|[0-3]\d [0-3]\d (?:19|20)\d\d)`
		time = `[0-2]\d:[0-5]\d(?::[0-5]\d)?`
	)
	return regexp.MustCompile(`^["'\[]?(?:` + date + `(?:[ ,;-]+(?:` + time + `|\d{4}|\d{6}))?|` + time + `(?:[ ,;-]+` + date + `)?)["'\]]?[,;:]*$`)
}()

func checkTimestamps(lines []line) error {
	firstHasMarks := strings.Count(lines[0].text, ":")+strings.Count(lines[0].text, "-") > 1
	for i, l := range lines {
		// Further down, such a line may be the end of data that is all written in that way.
		likeData := len(lines) == 1 || (i > 0 && firstHasMarks)
		if !likeData && len(l.text) >= len("12:30") && timestamp.MatchString(strings.TrimSpace(withoutComment(l.text))) {
			return doubtError{line: l.number, doubt: "it could be a date or time, or data", remedy: "Put # before a line that is no data. " + ifData}
		}
	}
	return nil
}

// checkStatusWords finds the end of a card's answer, copied along with its data.
func checkStatusWords(rows []row) error {
	total := 0
	for i, r := range rows {
		total += len(r.data)
		if !bytes.HasSuffix(r.data, []byte{0x90, 0x00}) && !bytes.HasSuffix(r.data, []byte{0x62, 0x82}) {
			continue
		}
		alone := len(r.data) == 2 && len(rows) > 1
		afterRoundNumber := len(r.data) > 2 && (len(r.data)-2)%4 == 0
		afterLongestRead := i == len(rows)-1 && total-2 == 0xFF
		if alone || afterRoundNumber || afterLongestRead {
			doubt := fmt.Sprintf("its closing % X could be a reader's status word, or data", r.data[len(r.data)-2:])
			return doubtError{line: r.number, doubt: doubt, remedy: "Delete a status word. " + ifData}
		}
	}
	return nil
}

// checkWords finds what od prints without addresses: indented words in lower case, in the machine's byte order.
func checkWords(rows []row) error {
	width := len(rows[0].fields[0])
	for _, r := range rows {
		unlike := func(field string) bool { return len(field) != width || !isHex(field) }
		if r.text != strings.ToLower(r.text) || slices.ContainsFunc(r.fields, unlike) {
			return nil
		}
	}
	fullRow := len(rows[0].fields) > 1 && len(rows[0].data) >= rowSize
	if width < 4 || width > 16 || (!rows[0].indented && !fullRow) {
		return nil
	}
	return doubtError{
		line: rows[0].number, doubt: "these could be words with their bytes swapped, as od prints them",
		remedy: "Make the file with `od -An -v -tx1`. " + ifData,
	}
}

// checkRowLengths finds a byte that was lost from a row or added to it, which would shift all that follow.
func checkRowLengths(rows []row) error {
	counts, full := map[int]int{}, 0
	for _, r := range rows {
		n := len(r.data)
		counts[n]++
		if counts[n] > counts[full] || (counts[n] == counts[full] && n == rowSize) {
			full = n
		}
	}
	regular := full == rowSize || counts[full] >= 3 || (counts[full] == 2 && full >= 8)
	if !regular || 3*counts[full] < len(rows) {
		return nil
	}
	for i, r := range rows {
		if n := len(r.data); n > full || (n < full && i < len(rows)-1) {
			doubt := fmt.Sprintf("it has %d bytes where the full rows have %d, which would shift all that follows", n, full)
			return doubtError{line: r.number, doubt: doubt, remedy: "Correct the row. " + ifData}
		}
	}
	return nil
}
