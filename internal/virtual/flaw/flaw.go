// Package flaw lists the ways in which real cards differ from perfect ones: bad contacts, wear, and
// the behaviour of other makers' chips. Each flaw can be given to a virtual card.
package flaw

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"ifdmct/internal/virtual"
)

// Flaw is one row of Table.
type Flaw struct {
	Name     string
	Value    string // the form of its value; "" if it takes none
	Default  string // the value if none is given; "" if a value is required
	Cards    Kind
	Effect   string
	Evidence string

	apply func(card *virtual.Card, value string) error
}

// Kind is a set of cards that can have a flaw.
type Kind struct {
	Name     string
	Includes func(*virtual.Card) bool
}

// Usage returns how the flaw is typed.
func (f Flaw) Usage() string {
	switch {
	case f.Value == "":
		return f.Name
	case f.Default != "":
		return f.Name + "[=" + f.Value + "]"
	}
	return f.Name + "=" + f.Value
}

// Apply gives a card flaws, each typed as NAME or NAME=VALUE.
func Apply(card *virtual.Card, flaws ...string) error {
	for _, text := range flaws {
		name, value, hasValue := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "=")
		i := slices.IndexFunc(Table, func(f Flaw) bool { return f.Name == name })
		if i < 0 {
			return fmt.Errorf("there is no flaw %q; `mct virtual --help` lists them", name)
		}
		f := Table[i]
		if !hasValue {
			value = f.Default
		}
		switch {
		case !f.Cards.Includes(card):
			return fmt.Errorf("%s is a flaw of %s, not of the card %s", f.Name, f.Cards.Name, card.Name)
		case f.Value == "" && hasValue:
			return fmt.Errorf("%s takes no value", f.Name)
		case f.Value != "" && value == "":
			return fmt.Errorf("%s needs a value, as in %s=%s", f.Name, f.Name, f.Value)
		}
		if err := f.apply(card, value); err != nil {
			return fmt.Errorf("%s: %w", f.Usage(), err)
		}
	}
	return nil
}

// unlimited is the upper limit for a number that has no natural limit.
const unlimited = 1 << 30

// number parses a value in decimal, or in hex after 0x. The parameter what is the value's name in an error message.
func number(what, text string, lowest, highest int) (int, error) {
	digits, isHex := strings.CutPrefix(text, "0x")
	base := 10
	if isHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 31)
	switch {
	case err == nil && int(n) >= lowest && int(n) <= highest:
		return int(n), nil
	case highest == unlimited:
		return 0, fmt.Errorf("%s must be a number from %d up, not %q", what, lowest, text)
	}
	return 0, fmt.Errorf("%s must be a number from %d to %d, not %q", what, lowest, highest, text)
}

// numberAndBit reads "N" or "N:BIT". The bit is 0 unless it is given.
func numberAndBit(what, text string, lowest, highest, highestBit int) (n, bit int, err error) {
	first, second, hasBit := strings.Cut(text, ":")
	n, err = number(what, first, lowest, highest)
	if err == nil && hasBit {
		bit, err = number("BIT", second, 0, highestBit)
	}
	return n, bit, err
}
