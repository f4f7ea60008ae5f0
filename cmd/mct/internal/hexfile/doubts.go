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

func checkPlain(rows []row) error {
	for _, check := range []func([]row) error{checkSemicolons, checkAddresses, checkStatusWords, checkWords, checkRowLengths} {
		if err := check(rows); err != nil {
			return err
		}
	}
	return nil
}

var timestamp = func() *regexp.Regexp {
	const (
		date = `(?:(?:19|20)\d\d[- ]?[01]\d[- ]?[0-3]\d|[0-3]\d-[0-3]\d-(?:19|20)?\d\d|[0-3]\d [0-3]\d (?:19|20)\d\d)`
		time = `[0-2]\d:[0-5]\d(?::[0-5]\d)?`
	)
	return regexp.MustCompile(`^["'\[]?(?:` + date + `(?:[ ,;-]+(?:` + time + `|\d{4}|\d{6}))?|` + time + `(?:[ ,;-]+` + date + `)?)["'\]]?[,;:]*$`)
}()

func checkTimestamps(lines []line) error {
	for i, l := range lines {
		// Further down, such a line may be the end of data that is all written in that way.
		likeData := len(lines) == 1 || (i > 0 && strings.Count(lines[0].text, ":")+strings.Count(lines[0].text, "-") > 1)
		if !likeData && timestamp.MatchString(strings.TrimSpace(withoutComment(l.text))) {
			return doubtError{line: l.number, doubt: "it could be a date or time, or data", remedy: "Put # before a line that is no data. " + ifData}
		}
	}
	return nil
}

func checkAddresses(rows []row) error {
	suspect := slices.IndexFunc(rows, row.firstFieldStandsOut)
	if rest := rows[0].afterFirstField(); rest == 16 || rest == 32 || addressesFollow(rows) {
		suspect = 0
	}
	if suspect < 0 {
		return nil
	}
	return doubtError{
		line: rows[suspect].number, doubt: "its first field could be an address or data",
		remedy: "If it is an address, add --format dump. " + ifData,
	}
}

// afterFirstField returns the number of bytes in the row's other fields.
func (r row) afterFirstField() int { return len(r.data) - fieldWidth(r.fields[0])/2 }

// addressesFollow reports several rows whose first fields count the bytes in the others.
func addressesFollow(rows []row) bool {
	if len(rows) < 2 || !slices.Contains([]int{4, 8, 16, 32}, rows[0].afterFirstField()) {
		return false
	}
	_, err := parseDump(withAddresses(rows), Dump)
	return err == nil
}

// withAddresses writes the rows as a dump, taking the first field of each for its address.
func withAddresses(rows []row) (lines []line) {
	for _, r := range rows {
		split := len(r.data) - r.afterFirstField()
		lines = append(lines, line{number: r.number, text: strings.TrimSpace(fmt.Sprintf("%X: % X", r.data[:split], r.data[split:]))})
	}
	return lines
}

// fieldWidth returns the number of hex digits that a field stands for.
func fieldWidth(field string) int {
	digits := len(strings.TrimPrefix(strings.ToLower(field), "0x"))
	return digits + digits%2
}

var (
	fieldPattern = regexp.MustCompile(`(?:0[xX]|\\x)?[[:xdigit:]]+`)
	labelPattern = regexp.MustCompile(`^[^:\s]+\s*:\s+[^:]+$`)
)

// firstFieldStandsOut reports a first field that is written, or set off, unlike all the others.
func (r row) firstFieldStandsOut() bool {
	text := strings.TrimSpace(withoutComment(r.text))
	var shapes []string
	for _, field := range r.fields {
		shapes = append(shapes, fmt.Sprint(fieldWidth(field), strings.ContainsAny(field, "xX")))
	}
	gaps := fieldPattern.Split(text, -1)
	return labelPattern.MatchString(text) || firstDiffers(shapes) || firstDiffers(gaps[1:len(gaps)-1])
}

// firstDiffers reports a list of three or more in which only the first is different.
func firstDiffers(list []string) bool {
	return len(list) >= 3 && list[0] != list[1] && len(slices.Compact(slices.Clone(list[1:]))) == 1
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
		unlike := func(field string) bool { return len(field) != width || !bareDigits.MatchString(field) }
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
