// Package chip models memory chips as state machines on their contacts. It
// shares no code with the driver, and follows the datasheets and real captures.
package chip

import (
	"fmt"
	"time"
)

// Pins are the levels that a terminal drives. IO is open-drain: true releases it.
//
// C4 and C8 are left out, since only the AT88SC102 has them. With four fields, Go keeps this in registers, and every test is faster.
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
	Locked   []bool // one for each data unit that has a protection bit
	Security []byte // the error counter and code of a 2-wire chip

	// OnWrite, if set, is called after a byte of Memory is programmed, and with -1 after anything else is.
	OnWrite func(address int)

	Tear Tear
	// Stuck has, by address, the worn bits of Memory: they stay 1 whatever is programmed.
	Stuck map[int]byte

	Writes     int      // bytes of Memory programmed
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

// Clock periods of MCT 7.1.3.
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

// job is work that the terminal's pulses drive. If they stop or come too fast, the rest is not done.
type job struct {
	steps  map[int]func() // by the pulse that completes them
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
	// HiddenFrom is the address from which a closed chip's memory reads as FF; 0 if it hides nothing.
	HiddenFrom int
	// ChecksCounter makes the chip ignore a code unless a counter bit has really changed. That matters only if one is worn.
	ChecksCounter bool
}

// lock is the code logic that the SLE4442 and the SLE4428 share.
type lock struct {
	read    bool // something has been read since power-up, as the chips demand before a change
	armed   bool // a counter bit has just been cleared
	matched uint8
	open    bool
}

// IsOpen reports that the chip has accepted its code since power-up.
func (l *lock) IsOpen() bool { return l.open }

// arm follows a write to the error counter.
func (l *lock) arm(traits CodeTraits, before, after byte) {
	l.armed, l.matched = after != before || !traits.ChecksCounter, 0
}

// compare takes one byte of the code, of size bytes in all.
func (l *lock) compare(index, size int, equal bool) {
	l.armed = l.armed && equal
	if l.armed {
		l.matched |= 1 << index
		l.open = l.open || l.matched == 1<<size-1
	}
}
