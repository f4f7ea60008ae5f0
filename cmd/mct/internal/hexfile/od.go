package hexfile

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ifdmct/protocols/memcard"
)

// This file reads what od and hexdump print without options. They do not state the base of their addresses. They may also print
// 16-bit words, in the byte order of whichever machine they ran on. The last line holds only the length.

var (
	odBytes      = regexp.MustCompile(`^[[:xdigit:]]{7}(\s+[[:xdigit:]]{2})+(\s+>.*)?$`)
	odHexWords   = regexp.MustCompile(`^[[:xdigit:]]{6,7}(( | {4}|\t)[[:xdigit:]]{4})+$`)
	odOctalWords = regexp.MustCompile(`^[[:xdigit:]]{6,7}(\s+[01][0-7]{5})+$`)
	odOther      = regexp.MustCompile(`^0[[:xdigit:]]{6}(\s+\S+)+$`)
)

func isOd(lines []line) bool {
	first, last := withoutComment(lines[0].text), withoutComment(lines[len(lines)-1].text)
	address, _ := cutField(first)
	endsWithLength := len(last) == len(address) && isHex(last)
	words := odHexWords.MatchString(first) || odOctalWords.MatchString(first)
	return odBytes.MatchString(first) || odOther.MatchString(first) || (words && endsWithLength && address[0] == '0')
}

var (
	odOctal = addressBase{radix: 8, reading: reading{meaning: "octal", formats: []Format{Od}}}
	odHex   = addressBase{radix: 16, reading: reading{meaning: "hex", formats: []Format{Hexdump, Dump}}}
)

func parseOd(lines []line, format Format) (File, error) {
	first := withoutComment(lines[0].text)
	wordBase := 0
	switch {
	case odHexWords.MatchString(first):
		wordBase = 16
	case odOctalWords.MatchString(first):
		wordBase = 8
	case !odBytes.MatchString(first):
		return File{}, ambiguityError{line: lines[0].number, ambiguity: "these numbers could be in several bases or byte orders", remedy: "Make the file with `od -Ax -tx1`"}
	}
	rows := make([]dumpRow, len(lines))
	for i, l := range lines {
		var err error
		if rows[i], err = parseOdRow(l, wordBase); err != nil {
			return File{}, atLine(l.number, err)
		}
	}
	bases := []addressBase{odOctal, odHex, decimalAddresses}
	if len(rows[0].address) == 6 { // od -Ax
		bases = []addressBase{odHex}
	}
	if wordBase == 0 {
		return placeRows(rows, format, bases...)
	}
	length := &rows[len(rows)-1]
	if len(rows) < 2 || length.repeats || len(length.data) > 0 {
		return File{}, atLine(length.line, errors.New("the last line is missing, in which od and hexdump give the length"))
	}
	// If the length is odd, the last word is padded with a zero byte. The position of that zero shows the byte order.
	odd := isOdd(length.address) != isOdd(rows[0].address)
	if odd {
		length.shift = 1
	}
	file, err := placeRows(rows, format, bases...)
	if err != nil {
		return File{}, err
	}
	return chooseWordOrder(file, odd, format)
}

// isOdd reports whether a number is odd. It looks only at the last digit, which works in any even base.
func isOdd(number string) bool { return strings.TrimRight(number, "13579bdfBDF") != number }

// parseOdRow parses a row. It stores each word with its low byte first. wordBase is the base of the words, or 0 if the row has
// single bytes.
func parseOdRow(l line, wordBase int) (dumpRow, error) {
	text, _, _ := strings.Cut(withoutComment(l.text), ">")
	fields := strings.Fields(text)
	if len(fields) == 0 {
		return dumpRow{}, errNoAddress
	}
	if fields[0] == "*" {
		return dumpRow{line: l.number, repeats: true}, nil
	}
	if !isHex(fields[0]) {
		return dumpRow{}, errNoAddress
	}
	row := dumpRow{line: l.number, address: fields[0]}
	digits, valueBase := map[int]int{0: 2, 8: 6, 16: 4}[wordBase], cmp.Or(wordBase, 16)
	for _, field := range fields[1:] {
		value, err := strconv.ParseUint(field, valueBase, 16)
		if err != nil || len(field) != digits {
			return row, fmt.Errorf("%.24q is not written like the numbers on the first line", field)
		}
		row.data = append(row.data, byte(value))
		if wordBase != 0 {
			row.data = append(row.data, byte(value>>8))
		}
	}
	return row, nil
}

// chooseWordOrder chooses between little-endian and big-endian words. file is the little-endian reading.
func chooseWordOrder(file File, odd bool, format Format) (File, error) {
	swapped := file
	swapped.Content = slices.Clone(file.Content)
	for i, s := range file.Content {
		swapped.Content[i].Data = slices.Clone(s.Data)
		for at := 0; at < len(s.Data); at += 2 {
			slices.Reverse(swapped.Content[i].Data[at : at+2])
		}
	}
	// The format that is advised must not change the base of the addresses.
	advised := map[int]Format{8: Od, 10: DumpDecimal, 16: Hexdump}[file.radix]
	orders := []reading{
		{meaning: "that of a PC or Raspberry Pi", formats: []Format{advised, Od, Hexdump}, file: file},
		{meaning: "big-endian", remedy: "make the dump with `hexdump -C`", file: swapped},
	}
	for i, order := range orders {
		c := order.file.Content
		if odd && !c.dropPadding() {
			orders[i] = reading{meaning: order.meaning, err: atLine(c[len(c)-1].Line, errors.New("its bytes do not end where the last line says"))}
		} else {
			orders[i].shown = c[0].Address == 0 && startsWithHeader(c[0].Data)
		}
	}
	return choose(file.Content[0].Line, "the byte order of the words", format, orders...)
}

// dropPadding removes the last byte if it is zero, and reports whether it was.
func (c Content) dropPadding() bool {
	last := &c[len(c)-1]
	isZero := last.Data[len(last.Data)-1] == 0
	if isZero {
		last.Data = last.Data[:len(last.Data)-1]
	}
	return isZero
}

// startsWithHeader reports whether data starts with a card header whose fields are all valid. That is unlikely to happen by
// chance.
func startsWithHeader(data []byte) bool {
	if len(data) < len(memcard.Header{}) {
		return false
	}
	header := memcard.Header(data)
	_, hasDirectory := header.Directory()
	return hasDirectory && slices.ContainsFunc(memcard.Types(), header.Suits)
}
