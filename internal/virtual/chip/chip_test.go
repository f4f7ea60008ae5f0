package chip

import (
	"testing"
	"time"
)

// terminal drives a chip's contacts directly. The driver is tested against the chip models, so these
// tests check that the models notice the mistakes that a careless driver would make.

type terminal struct {
	Chip
	now    time.Duration
	period time.Duration
}

func (b *terminal) pulse(rst, first, second bool) {
	for _, p := range []Pins{{IO: first}, {IO: first, CLK: true}, {IO: second, CLK: true}, {IO: second}} {
		p.VCC, p.RST = true, rst
		b.Drive(b.now, p)
		b.now += b.period / 4
	}
}

func (b *terminal) pulses(n int) {
	for range n {
		b.pulse(false, true, true)
	}
}

func (b *terminal) send(rst bool, data ...byte) {
	for i := range 8 * len(data) {
		b.pulse(rst, bitOf(data, i), bitOf(data, i))
	}
}

func newTerminal(c Chip) *terminal {
	b := &terminal{c, time.Second, shortestPeriod}
	b.Drive(0, Pins{VCC: true, IO: true})
	b.Drive(0, Pins{VCC: true, IO: true, RST: true})
	b.pulse(true, true, true)
	b.Drive(b.now, Pins{VCC: true, IO: true})
	b.pulses(33)
	return b
}

func TestProgrammingNeedsItsPulsesAndItsTime(t *testing.T) {
	for _, c := range []struct {
		threeWire bool
		period    time.Duration
		pulses    int
		want      byte
		violates  bool
	}{
		{threeWire: false, period: 20 * time.Microsecond, pulses: 244, want: 0x55, violates: false},
		{threeWire: false, period: 20 * time.Microsecond, pulses: 243, want: 0xFF, violates: false},
		{threeWire: false, period: 20 * time.Microsecond, pulses: 100, want: 0, violates: false},
		{threeWire: false, period: 16 * time.Microsecond, pulses: 300, want: 0, violates: true},
		{threeWire: false, period: 200 * time.Microsecond, pulses: 300, want: 0x55, violates: true},
		{threeWire: true, period: 52 * time.Microsecond, pulses: 203, want: 0x55, violates: false},
		{threeWire: true, period: 52 * time.Microsecond, pulses: 202, want: 0xFF, violates: false},
		{threeWire: true, period: 20 * time.Microsecond, pulses: 300, want: 0, violates: true},
	} {
		store := Store{Memory: make([]byte, 1024), Locked: make([]bool, 1024)}
		var b *terminal
		if c.threeWire {
			b = newTerminal(&ThreeWire{Store: store})
			b.Drive(b.now, Pins{VCC: true, IO: true, RST: true})
			b.send(true, 0x33, 9, 0x55)
			b.Drive(b.now, Pins{VCC: true, IO: true})
		} else {
			b = newTerminal(&TwoWire{Store: store, AddressBytes: 1, UnitBytes: 1})
			b.pulse(false, true, false)
			b.send(false, 0x38, 9, 0x55)
			b.pulse(false, false, true)
		}
		b.period = c.period
		b.pulses(c.pulses)
		if store.Memory[9] != c.want || (b.Content().Violations != nil) != c.violates {
			t.Errorf("%+v: byte %02X, %v", c, store.Memory[9], b.Content().Violations)
		}
	}
}
