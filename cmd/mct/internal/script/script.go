// Package script is a processor card that answers from a table. See docs/virtual.md.
package script

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"ifdmct/cmd/mct/internal/hexfile"
	"ifdmct/cmd/mct/internal/textfile"
	"ifdmct/internal/driver/bounded"
	"ifdmct/protocols/atr"
)

// MaxFile is the size limit of a table's file. It allows for about 10,000 commands with their answers.
const MaxFile = bounded.MiB

const header = 4 // CLA INS P1 P2

// Table is a card's ATR, which may be nil, and its answers.
type Table struct {
	ATR   []byte
	rules []rule
}

type rule struct {
	value, mask []byte
	anyRest     bool // the pattern ends in *, so any bytes may follow
	answer      []byte
}

var (
	arrow   = regexp.MustCompile(`->|=>|→`)
	atrLine = regexp.MustCompile(`(?i)^atr\s*(?::|=>|=|->|→)?(.*)`)
)

// Parse reads a table.
func Parse(data []byte) (*Table, error) {
	text, _ := textfile.Decode(data)
	t := &Table{}
	for number, line := range textfile.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		if err := t.add(strings.TrimSpace(line)); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if t.ATR == nil && t.rules == nil {
		return nil, errors.New("it holds no ATR and no command")
	}
	return t, nil
}

func (t *Table) add(line string) error {
	if line == "" {
		return nil
	}
	if parts := atrLine.FindStringSubmatch(line); parts != nil {
		return t.setATR(parts[1])
	}
	sides := arrow.Split(line, 3)
	if len(sides) != 2 {
		return errors.New("write `ATR 3B 00`, or a command and its answer as in `00 A4 04 00 * -> 90 00`")
	}
	r, err := parsePattern(sides[0])
	if err != nil {
		return fmt.Errorf("the command: %w", err)
	}
	r.answer, err = hexfile.ParseBytes(sides[1])
	if err != nil {
		return fmt.Errorf("the answer: %w", err)
	}
	// SW1 must be 6x or 9x, but not 60. On T=0, the reader would take any other value for a procedure byte.
	if n := len(r.answer); n < 2 || r.answer[n-2] == 0x60 || (r.answer[n-2]>>4 != 6 && r.answer[n-2]>>4 != 9) {
		return errors.New("the answer must end with a status word, such as 90 00")
	}
	t.rules = append(t.rules, r)
	return nil
}

func (t *Table) setATR(text string) error {
	if t.ATR != nil {
		return errors.New("there is an ATR already")
	}
	raw, err := hexfile.ParseBytes(text)
	if err == nil {
		_, err = atr.Parse(raw)
	}
	if err != nil {
		return fmt.Errorf("the ATR: %w", err)
	}
	t.ATR = raw
	return nil
}

func parsePattern(text string) (r rule, err error) {
	text, r.anyRest = strings.CutSuffix(strings.TrimSpace(text), "*")
	if strings.Contains(text, "*") {
		return r, errors.New("* can only stand at its end. To match any one byte, write ??")
	}
	text = strings.ReplaceAll(strings.ToLower(text), "xx", "??")
	r.value, err = hexfile.ParseBytes(strings.ReplaceAll(text, "?", "0"))
	if err != nil {
		return r, err
	}
	// Parse the pattern again with F for each ?. The bits that differ from the first parse are the wildcards.
	ones, err := hexfile.ParseBytes(strings.ReplaceAll(text, "?", "f"))
	if err != nil || len(ones) != len(r.value) {
		return r, errors.New("each ? must take the place of exactly one hex digit")
	}
	for i := range ones {
		r.mask = append(r.mask, ^(ones[i] ^ r.value[i]))
	}
	if len(r.value) < header && !r.anyRest {
		return r, errors.New("it is shorter than CLA INS P1 P2; end it with * to match any further bytes")
	}
	return r, nil
}

// agrees reports whether the command fits the pattern, up to the end of the shorter one.
func (r rule) agrees(command []byte) bool {
	for i := range min(len(command), len(r.value)) {
		if command[i]&r.mask[i] != r.value[i] {
			return false
		}
	}
	return true
}

// matches reports whether the rule applies to a command. It allows for two changes that T=0 makes. T=0 drops the Le after
// a command's data, so either the pattern or the command may lack that byte. And T=0 adds a P3 of 00 to a bare header.
func (r rule) matches(command []byte) bool {
	surplus := len(command) - len(r.value)
	dataEnd := header
	if len(command) > header+1 {
		dataEnd = header + 1 + int(command[header])
	}
	switch {
	case !r.agrees(command):
		return false
	case surplus == 0, surplus > 0 && r.anyRest:
		return true
	case surplus == 1:
		return len(r.value) == dataEnd && (dataEnd > header || command[header] == 0)
	}
	return surplus == -1 && len(command) == dataEnd && dataEnd > header
}

// Answer gives the answer of the first row that matches, or else "unknown instruction".
func (t *Table) Answer(command []byte) []byte {
	for _, r := range t.rules {
		if r.matches(command) {
			return r.answer
		}
	}
	return []byte{0x6D, 0x00}
}

// TakesData reports whether data will follow a T=0 header, judging by the first row that could match.
// A row takes data if its pattern has data, or if it ends in * and its answer is only a status word.
func (t *Table) TakesData(start []byte) bool {
	for _, r := range t.rules {
		if r.agrees(start) {
			return len(r.value) > header+1 || (r.anyRest && len(r.answer) == 2)
		}
	}
	return false
}
