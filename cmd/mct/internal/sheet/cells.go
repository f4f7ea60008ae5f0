package sheet

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/address"
	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/textfile"
	"ifdmct/protocols/memcard"
)

// This file parses cells, and detects cells that a spreadsheet has damaged.

// parseLocks parses a cell of the lock column. It refuses a lone number from 0 to 3, since 1 and 0 are more likely to mean yes and
// no than a byte of the header.
func parseLocks(cell string) ([]client.Span, error) {
	spans, err := address.ParseRanges(cell)
	if err == nil && isDigits(cell) && spans[0].Offset < len(memcard.Header{}) {
		return nil, fmt.Errorf("%s would protect byte %[1]s of the card's header for good. Name the bytes to protect, as in 0x08-0x0B, or leave the cell empty to protect nothing", cell)
	}
	return spans, err
}

// errorValue matches a spreadsheet's error values by their shape, since each language has its own: #N/A, #NV, #DIV/0!, #¡VALOR!,
// #ЗНАЧ!, #値!, and LibreOffice's Err:502. A column that is too narrow gives ####.
var errorValue = regexp.MustCompile(`^(#[¡¿]?[\p{Lu}\p{Lo}][\p{Lu}\p{Lo}\p{M}_./ ]*(/0)?[!?！？]?|#{3,}|\p{L}+ ?: ?5[0-4]\d)$`)

// plainTag matches cells that have the shape of an error value, but are a colour or a one-letter label.
var plainTag = regexp.MustCompile(`^#([A-F]+|\p{L})$`)

func isErrorValue(cell string) bool {
	return (strings.HasPrefix(cell, "#") || strings.Contains(cell, ":")) && errorValue.MatchString(cell) && !plainTag.MatchString(cell)
}

func checkErrorValue(c column, cell string) error {
	if c.kind == ignored || c.kind == unknown || !isErrorValue(cell) {
		return nil
	}
	return fmt.Errorf("%s looks like a spreadsheet's error value. Correct its formula; if it is meant as text, write '%[1]s", cell)
}

// withoutTextMark drops the apostrophe by which the user marks a cell that looks like an error value as real text.
func withoutTextMark(cell string) string {
	if text, marked := strings.CutPrefix(cell, "'"); marked && isErrorValue(text) {
		return text
	}
	return cell
}

func parseCode(cell string) ([]byte, error) {
	code, err := hexfile.ParseBytes(cell)
	if err != nil || len(code) == 1 || len(code) > 3 || (len(code) == 0 && cell != "") {
		return nil, errors.New("a code has 6 hex digits, or 4 on an SLE4428")
	}
	return code, nil
}

var (
	serialLike     = regexp.MustCompile(`^[0-9A-Za-z]*[0-9][0-9A-Za-z]*$`)
	wholeWithPoint = regexp.MustCompile(`^[0-9]+\.0$`)
	mangledNumber  = regexp.MustCompile(`^[0-9]([.,][0-9]+)?[eE][+-][0-9]+$`)
)

func isDigits(cell string) bool { return cell != "" && strings.Trim(cell, "0123456789") == "" }

const keepZeros = "Format the column as text, and enter it again"

// usualLength returns how many characters a cell of digits should have, or 0 if nothing tells.
func usualLength(c column, cells []string, encoding textfile.Encoding) (length int) {
	switch c.kind {
	case text:
		if slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && !serialLike.MatchString(cell) }) {
			return 0
		}
		if two, _ := encoding.Encode("00"); len(two) == 2 {
			length = c.length
		}
		for _, cell := range cells {
			length = max(length, len(cell))
		}
	case inHex, oldCode, newCode:
		length = 2 * c.length
		for _, cell := range cells {
			data, _ := hexfile.ParseBytes(cell) // take reports the error later, with its line
			length = max(length, 2*len(data))
			if isDigits(cell) {
				length = max(length, len(cell)+len(cell)%2)
			}
		}
	default:
	}
	return length
}

// checkZeros refuses a cell whose digits a spreadsheet seems to have taken for a number. That drops leading zeros, and may add .0
// or an exponent. usual is the result of usualLength.
func checkZeros(c column, cell string, usual int) error {
	switch {
	case c.kind == ignored, c.kind == unknown, c.kind == label:
		return nil
	case strings.HasSuffix(cell, ".0") && wholeWithPoint.MatchString(cell) && c.kind != number:
		return errors.New("it ends in .0, so a program has taken it for a number and may have dropped leading zeros. " + keepZeros)
	case mangledNumber.MatchString(cell):
		return errors.New("a spreadsheet has turned it into a number with an exponent, and lost digits. " + keepZeros)
	case len(cell) >= usual || !isDigits(cell):
		return nil
	case c.kind == text:
		return fmt.Errorf("%s has fewer than %d digits, so a spreadsheet may have dropped leading zeros. %s; if it is right, name the column number@0x%02X", cell, usual, keepZeros, c.offset)
	}
	return fmt.Errorf("it has %d digits instead of %d, so a spreadsheet may have dropped leading zeros. %s", len(cell), usual, keepZeros)
}
