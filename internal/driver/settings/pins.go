package settings

import (
	"fmt"
	"strings"
)

// Pin is one data pin of an FTDI chip.
type Pin struct {
	Mask     byte // 0 if not connected
	Inverted bool // the pin is low when its signal is high
}

// Pins assigns a card socket's signals to pins. The zero value is no assignment.
type Pins struct {
	CLK, RST, IO, VCC Pin // outputs
	Sense, Detect     Pin // inputs: the level of I/O, and "a card is in"
}

func parsePins(text string) (Pins, error) {
	var p Pins
	missing := map[string]*Pin{"clk": &p.CLK, "rst": &p.RST, "io": &p.IO, "vcc": &p.VCC, "sense": &p.Sense, "detect": &p.Detect}
	var used byte
	for field := range strings.FieldsSeq(strings.ReplaceAll(strings.ToLower(text), ",", " ")) {
		name, number, _ := strings.Cut(field, "=")
		pin, ok := missing[name]
		if !ok {
			return Pins{}, fmt.Errorf("%q: name each of clk, rst, io, vcc, sense and detect once", field)
		}
		delete(missing, name)
		if name == "detect" && number == "none" {
			continue
		}
		number, pin.Inverted = strings.CutPrefix(number, "!")
		if len(number) != 1 || number[0] < '0' || number[0] > '7' {
			return Pins{}, fmt.Errorf("%q: a pin is 0 to 7, with ! before it if it is inverted", field)
		}
		pin.Mask = 1 << (number[0] - '0')
		if used&pin.Mask != 0 {
			return Pins{}, fmt.Errorf("%q: another signal already uses that pin", field)
		}
		used |= pin.Mask
	}
	if len(missing) > 0 {
		return Pins{}, fmt.Errorf("name each of clk, rst, io, vcc, sense and detect; the value lacks %d of them", len(missing))
	}
	return p, nil
}
