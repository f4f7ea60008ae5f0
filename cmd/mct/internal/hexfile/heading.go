package hexfile

import (
	"slices"
	"strconv"
	"strings"
)

// A Bus Pirate prints a line of column numbers with no label. Such a line is ambiguous, since it could also be a row of data
// that counts up.

// countColumns returns how many of the leading fields count up from 0 or 1, and the number that would come next. It tries hex,
// decimal and octal, and takes the base that gives the longest count.
func countColumns(fields []string) (columns, next int) {
	for _, radix := range []int{16, 10, 8} {
		for first := range 2 {
			count := 0
			for count < len(fields) && isNumber(fields[count], radix, first+count) {
				count++
			}
			if count > columns {
				columns, next = count, first+count
			}
		}
	}
	return columns, next
}

func isNumber(field string, radix, want int) bool {
	digits, _ := cutHexPrefix(strings.TrimPrefix(field, "+"))
	number, err := strconv.ParseUint(digits, radix, 8)
	return err == nil && int(number) == want
}

// mayBeHeading reports whether l could be a line of column numbers, and whether the line below continues its count.
func mayBeHeading(l, below line) (may, countsOn bool) {
	fields := tableFields(withoutComment(l.text))
	columns, next := countColumns(fields)
	if (columns < 8 && (columns < 4 || !l.underlined)) || (columns < len(fields) && !hasWord(fields[columns])) {
		return false, false
	}
	following := tableFields(below.text)
	following = following[:min(len(following), 2)]
	for _, radix := range []int{16, 10} {
		countsOn = countsOn || (len(following) > 0 && isNumber(following[0], radix, next) && isNumber(following[len(following)-1], radix, next+len(following)-1))
	}
	return true, countsOn
}

// findHeading returns the index of a line that may be column numbers, or -1. Only lines of words may come before that line.
func findHeading(lines []line) (at int, countsOn bool) {
	onlyTitles := true
	for i, l := range lines[:min(len(lines)-1, maxPreamble)] {
		// A rule shows where the data starts, so the lines above may then have numbers in them too.
		if may, countsOn := mayBeHeading(l, lines[i+1]); may && (l.underlined || (onlyTitles && !countsOn)) {
			return i, countsOn
		}
		if first, _ := cutField(l.text); !isTitle(l) {
			onlyTitles = false
			if isBytes(first) || !hasWord(l.text) {
				break
			}
		}
	}
	return -1, false
}

// markAddresses turns the first field of each row into an address, by putting a colon after it. It does so only if the first row
// has one field more than the heading has columns.
func markAddresses(heading line, rows []line) []line {
	columns, _ := countColumns(tableFields(heading.text))
	if len(rows) == 0 || isDump(rows) || len(splitFields(withoutComment(rows[0].text))) != columns+1 {
		return rows
	}
	rows = slices.Clone(rows)
	for i, r := range rows {
		if fields := splitFields(withoutComment(r.text)); len(fields) > 0 {
			rows[i].text = fields[0] + ": " + strings.Join(fields[1:], " ")
		}
	}
	return rows
}

// chooseHeading parses the lines. If one of them may be column numbers, it parses them with and without that line, and chooses
// between the two readings.
func chooseHeading(lines []line, format Format) (File, error) {
	at, countsOn := findHeading(lines)
	if at < 0 {
		return parseNumbers(lines, format)
	}
	top := lines[at]
	rows := slices.DeleteFunc(slices.Clone(lines[at+1:]), func(l line) bool { return l.underlined && l.text == top.text })
	data := reading{meaning: "data", formats: []Format{Hex}, usual: !countsOn, shown: countsOn}.gives(parseNumbers(lines, format))
	heading := reading{meaning: "column numbers", formats: dumpFormats}.gives(parseNumbers(markAddresses(top, rows), format))
	// Addresses in the rows are evidence of a heading too. The exception is a single row, whose address could just as well be one more
	// byte of data.
	addressed := heading.file.radix != 0 && (len(rows) > 1 || isDump(rows) || data.err != nil)
	heading.shown = top.underlined || addressed || (data.failed() && !heading.failed())
	for _, title := range lines[:at] {
		heading.file.Titles = append(heading.file.Titles, title.number)
	}
	if format == Decimal { // advise no other format, since that would read the numbers as hex
		heading.remedy, data.remedy = "put # before it", "delete the rule under it"
	}
	return choose(top.number, "this row", format, heading, data)
}
