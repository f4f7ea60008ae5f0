// Package chip models memory chips as state machines on their contacts. It
// shares no code with the driver, and follows the datasheets and real captures.
package chip

import (
	"fmt"
	"time"
)

// Pins are the levels that a terminal drives. IO is open-drain: true releases it.
//
// C4 and C8 are left out, since only the AT88SC102 has them. With no more than four fields, Go keeps
// the struct in registers, which makes every test faster.
type Pins struct{ VCC, RST, CLK, IO bool }

// Chip is a memory chip.
type Chip interface {
	// Drive gives the chip new levels at a modelled time.
	Drive(now time.Duration, p Pins)
	// IO returns false while the chip pulls I/O low.
	IO() bool
	// Content returns what the chip keeps without power.
	Content() *Store
}

// Store is a chip's EEPROM, and a record of how it has been treated.
type Store struct {
	Memory   []byte
	Locked   []bool // whether each data unit is protected, for the units that have a protection bit
	Security []byte // the error counter and code of a 2-wire chip

	// OnWrite, if set, is called with the address after a byte of Memory is programmed. It is called with
	// -1 after a protection bit or a byte of Security is programmed.
	OnWrite func(address int)

	Tear Tear
	// Stuck maps an address of Memory to a mask of worn bits. Those bits stay 1, whatever is programmed.
	Stuck map[int]byte

	Writes     int      // how many bytes of Memory have been programmed
	Violations []string // the first few breaches of the datasheet
}

// Content implements Chip.
func (s *Store) Content() *Store { return s }

const elsewhere = -1

func (s *Store) program(address int, value byte) {
	s.Memory[address] = value | s.Stuck[address]
	s.Writes++
	s.changed(address)
}

func (s *Store) changed(address int) {
	if s.OnWrite != nil {
		s.OnWrite(address)
	}
}

func (s *Store) violate(format string, arguments ...any) {
	if len(s.Violations) < 8 {
		s.Violations = append(s.Violations, fmt.Sprintf(format, arguments...))
	}
}

// The limits of the clock period, from MCT 7.1.3 (see docs/mkt.md).
const (
	shortestPeriod = 20 * time.Microsecond  // 50 kHz
	longestPeriod  = 143 * time.Microsecond // 7 kHz
)

// edges turns levels into events.
type edges struct {
	pins     Pins
	lastRise time.Duration
	period   time.Duration // between the last two rising edges of one command; 0 before the second
}

type event uint8

const (
	none event = iota
	powerChange
	resetRise
	resetFall
	clockRise
	clockFall
	start // I/O falls while CLK is high
	stop  // I/O rises while CLK is high
)

func (e *edges) next(now time.Duration, p Pins) event {
	was := e.pins
	e.pins = p
	switch {
	case p.VCC != was.VCC:
		e.restart()
		return powerChange
	case !p.VCC:
	case p.RST && !was.RST:
		e.restart()
		return resetRise
	case !p.RST && was.RST:
		return resetFall
	case p.CLK && !was.CLK:
		if e.lastRise != 0 {
			e.period = now - e.lastRise
		}
		e.lastRise = now
		return clockRise
	case !p.CLK && was.CLK:
		return clockFall
	case p.CLK && was.IO && !p.IO:
		return start
	case p.CLK && !was.IO && p.IO:
		return stop
	}
	return none
}

func (e *edges) restart() { e.lastRise, e.period = 0, 0 }

// checkClock is called at each rising edge within a command.
func (e *edges) checkClock(s *Store) {
	if e.period != 0 && (e.period < shortestPeriod || e.period > longestPeriod) {
		s.violate("clock period of %v", e.period)
	}
}

// shifter collects bits that come low bit first.
type shifter struct {
	bytes []byte
	count int
}

func (s *shifter) shift(bit bool) {
	if s.count%8 == 0 {
		s.bytes = append(s.bytes, 0)
	}
	if bit {
		s.bytes[s.count/8] |= 1 << (s.count % 8)
	}
	s.count++
}

func bitOf(data []byte, index int) bool { return data[index/8]>>(index%8)&1 == 1 }

// phases returns whether an update has to erase (set bits) and to write (clear bits).
func phases(old, value []byte) (erase, write bool) {
	for i := range old {
		erase = erase || value[i]&^old[i] != 0
		write = write || value[i] != 0xFF
	}
	return erase, write
}

// job is an erase or a write in progress, which the terminal's clock pulses drive. If the pulses stop
// or come too fast, the remaining steps are not done.
type job struct {
	steps  map[int]func() // keyed by the number of the pulse that completes the step
	length int
	pulses int
	spoilt bool
}

// pulse counts one pulse and reports whether the job is over.
func (j *job) pulse() bool {
	j.pulses++
	if step := j.steps[j.pulses]; step != nil && !j.spoilt {
		step()
	}
	return j.pulses >= j.length
}

const refusalPulses = 2

func refusal() job { return job{length: refusalPulses} }

func single(pulses int, step func()) job {
	return job{length: pulses, steps: map[int]func(){pulses: step}}
}

// CodeTraits are ways in which chips with a code may differ.
type CodeTraits struct {
	// HiddenFrom is the address from which a closed chip's memory reads as FF. It is 0 if the chip hides nothing.
	HiddenFrom int
	// ChecksCounter makes the chip ignore a code unless a counter bit has really changed. That matters only if a counter bit is worn.
	ChecksCounter bool
}

// lock is the code logic that the SLE4442 and the SLE4428 share.
type lock struct {
	read    bool // something has been read since power-up; the chips accept no change before that
	armed   bool // a counter bit has just been cleared, so the chip will compare a code
	matched uint8
	open    bool
}

// IsOpen reports whether the chip has accepted its code since power-up.
func (l *lock) IsOpen() bool { return l.open }

// arm is called after a write to the error counter. It lets the comparison of a code begin.
func (l *lock) arm(traits CodeTraits, before, after byte) {
	l.armed, l.matched = after != before || !traits.ChecksCounter, 0
}

// compare records whether the byte at index of the code has matched. The chip opens once all size bytes have.
func (l *lock) compare(index, size int, equal bool) {
	l.armed = l.armed && equal
	if l.armed {
		l.matched |= 1 << index
		l.open = l.open || l.matched == 1<<size-1
	}
}
