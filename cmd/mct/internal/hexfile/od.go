package hexfile

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ifdmct/protocols/memcard"
)

// What od and hexdump print without options: addresses in a base that they do not state, and perhaps
// words in the byte order of a machine that they do not name. The last line is the length.

var (
	odBytes      = regexp.MustCompile(`^[[:xdigit:]]{7}(\s+[[:xdigit:]]{2})+(\s+>.*)?$`)
	odHexWords   = regexp.MustCompile(`^[[:xdigit:]]{6,7}(( | {4}|\t)[[:xdigit:]]{4})+$`)
	odOctalWords = regexp.MustCompile(`^[[:xdigit:]]{6,7}(\s+[01][0-7]{5})+$`)
	odOther      = regexp.MustCompile(`^0[[:xdigit:]]{6}(\s+\S+)+$`)
)

func isOd(lines []line) bool {
	first, last := withoutComment(lines[0].text), withoutComment(lines[len(lines)-1].text)
	address, _, _ := strings.Cut(strings.Join(strings.Fields(first), " "), " ")
	endsWithLength := len(last) == len(address) && bareDigits.MatchString(last)
	words := odHexWords.MatchString(first) || odOctalWords.MatchString(first)
	return odBytes.MatchString(first) || odOther.MatchString(first) || (words && endsWithLength && address[0] == '0')
}

func parseOd(lines []line, format Format) (Content, error) {
	first := withoutComment(lines[0].text)
	wordBase := 0
	switch {
	case odHexWords.MatchString(first):
		wordBase = 16
	case odOctalWords.MatchString(first):
		wordBase = 8
	case !odBytes.MatchString(first):
		return nil, doubtError{line: lines[0].number, doubt: "these numbers could be in several bases, or byte orders", remedy: "Make the file with `od -Ax -tx1`"}
	}
	bases := []int{8, 16, 10}
	switch {
	case len(strings.Fields(first)[0]) == 6, format == Hexdump, format == Dump:
		bases = []int{16}
	case format == Od:
		bases = []int{8}
	}
	var readings []Content
	var faults []error
	for _, base := range bases {
		content, err := parseOdAs(lines, base, wordBase, format)
		if err != nil {
			faults = append(faults, err)
		} else if len(readings) == 0 || !reflect.DeepEqual(content, readings[0]) {
			readings = append(readings, content)
		}
	}
	switch len(readings) {
	case 0: // the base that came furthest was the right one
		return nil, slices.MaxFunc(faults, func(a, b error) int { return cmp.Compare(lineOf(a), lineOf(b)) })
	case 1:
		return readings[0], nil
	}
	return nil, doubtError{
		line: lines[0].number, doubt: "the addresses could be octal, decimal or hex", remedy: "Add --format od if they are octal, or --format hexdump if they are hex",
	}
}

func parseOdAs(lines []line, base, wordBase int, format Format) (Content, error) {
	var rows []dumpRow
	for _, l := range lines {
		row, err := parseOdRow(l, base, wordBase)
		if err != nil {
			return nil, atLine(l.number, err)
		}
		rows = append(rows, row)
	}
	if wordBase == 0 {
		return assemble(rows)
	}
	length := rows[len(rows)-1]
	if len(rows) < 2 || length.repeats || len(length.data) > 0 {
		return nil, atLine(length.line, errors.New("the length that ends such a dump is missing"))
	}
	// An odd length is filled up to a word, with a zero that shows the byte order.
	odd := (length.address-rows[0].address)%2 != 0
	if odd {
		rows[len(rows)-1].address++
	}
	content, err := assemble(rows)
	if err != nil || len(content) == 0 {
		return nil, err
	}
	return orderWords(content, odd, format)
}

// parseOdRow gives words low byte first.
func parseOdRow(l line, base, wordBase int) (dumpRow, error) {
	text, _, _ := strings.Cut(withoutComment(l.text), ">")
	fields := strings.Fields(text)
	if len(fields) == 0 {
		return dumpRow{}, errNoAddress
	}
	if fields[0] == "*" {
		return dumpRow{line: l.number, repeats: true}, nil
	}
	address, err := parseAddress(fields[0], base)
	if err != nil {
		return dumpRow{}, err
	}
	row := dumpRow{line: l.number, address: address}
	digits, valueBase := map[int]int{0: 2, 8: 6, 16: 4}[wordBase], cmp.Or(wordBase, 16)
	for _, field := range fields[1:] {
		value, err := strconv.ParseUint(field, valueBase, 16)
		if err != nil || len(field) != digits {
			return row, fmt.Errorf("%.24q is not like the first line's numbers", field)
		}
		row.data = append(row.data, byte(value))
		if wordBase != 0 {
			row.data = append(row.data, byte(value>>8))
		}
	}
	return row, nil
}

// orderWords settles the byte order of content, which has its words low byte first.
func orderWords(content Content, odd bool, format Format) (Content, error) {
	swapped := slices.Clone(content)
	for i, s := range content {
		swapped[i].Data = slices.Clone(s.Data)
		for at := 0; at < len(s.Data); at += 2 {
			slices.Reverse(swapped[i].Data[at : at+2])
		}
	}
	orders := []Content{content, swapped}
	if odd {
		orders = slices.DeleteFunc(orders, func(c Content) bool { return !c.dropPadding() })
	}
	withHeader := slices.DeleteFunc(slices.Clone(orders), func(c Content) bool { return c[0].Address != 0 || !startsWithHeader(c[0].Data) })
	switch {
	case len(orders) == 0:
		return nil, atLine(content[len(content)-1].Line, errors.New("its bytes do not end where the last line says"))
	case len(orders) == 1, reflect.DeepEqual(orders[0], orders[1]):
		return orders[0], nil
	case len(withHeader) == 1:
		return withHeader[0], nil
	case format == Od || format == Hexdump:
		return orders[0], nil
	}
	return nil, doubtError{
		line: content[0].Line, doubt: "nothing shows the byte order of these words",
		remedy: "If they were made on a PC or a Raspberry Pi, add --format od or --format hexdump, whichever made them. Or use `hexdump -C`",
	}
}

// dropPadding cuts a last byte off, if it is zero.
func (c Content) dropPadding() bool {
	last := &c[len(c)-1]
	isZero := last.Data[len(last.Data)-1] == 0
	if isZero {
		last.Data = last.Data[:len(last.Data)-1]
	}
	return isZero
}

// startsWithHeader reports a header that is right in every field, which is no accident.
func startsWithHeader(data []byte) bool {
	if len(data) < len(memcard.Header{}) {
		return false
	}
	header := memcard.Header(data)
	_, hasDirectory := header.Directory()
	return hasDirectory && slices.ContainsFunc(memcard.Types(), header.Suits)
}
