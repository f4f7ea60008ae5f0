package hexfile

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Text that parses as hex may still mean something else. The checks in this file find such ambiguities. They are skipped if the
// user has named the format.

// ambiguityError refuses a line that may have another meaning. It says what is ambiguous, and how the user can settle it.
type ambiguityError struct {
	line              int
	ambiguity, remedy string
}

func (e ambiguityError) Error() string {
	return fmt.Sprintf("line %d: %s. %s", e.line, e.ambiguity, e.remedy)
}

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
		// A line that looks like a date is taken for data if it is the only line. So is a later line, if the first line has colons or
		// dashes too.
		likeData := len(lines) == 1 || (i > 0 && firstHasMarks)
		if !likeData && len(l.text) >= len("12:30") && timestamp.MatchString(strings.TrimSpace(withoutComment(l.text))) {
			return ambiguityError{line: l.number, ambiguity: "it could be a date or time, or data", remedy: "Put # before a line that is not data. " + ifData}
		}
	}
	return nil
}

// checkStatusWords looks for a status word that was copied along with the data of a card's answer.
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
			ambiguity := fmt.Sprintf("its closing % X could be a reader's status word, or data", r.data[len(r.data)-2:])
			return ambiguityError{line: r.number, ambiguity: ambiguity, remedy: "If it is a status word, delete it. " + ifData}
		}
	}
	return nil
}

// checkWords looks for the output of od without addresses: indented words in lower case, whose bytes are in the machine's order.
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
	return ambiguityError{
		line: rows[0].number, ambiguity: "these could be words with their bytes swapped, as od prints them",
		remedy: "Make the file with `od -An -v -tx1`. " + ifData,
	}
}

// checkRowLengths looks for a row that has lost or gained a byte, which would shift all the bytes after it.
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
			ambiguity := fmt.Sprintf("it has %d bytes where the full rows have %d, which would shift all the bytes after it", n, full)
			return ambiguityError{line: r.number, ambiguity: ambiguity, remedy: "Correct the row. " + ifData}
		}
	}
	return nil
}
