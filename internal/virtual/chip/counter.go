package chip

import "time"

// No datasheet is known. A write needs 10 ms, and nobody says what less does, so a hundredth of that is taken to be enough.
const counterWriteTime = 100 * time.Microsecond

// CounterCard is a phone card such as the SLE4436, after its issue. Memory holds its bits lowest first.
// It follows users' notes, and has neither the carry nor the signature.
type CounterCard struct {
	Store
	// ArmedPulses counts the pulses that came after a bare RST pulse, however short. Each might spend a unit.
	ArmedPulses int

	edges
	address    int
	resetPulse bool
	armed      bool
	rose       time.Duration
}

// IO implements Chip. What lies beyond the known bytes reads as 1.
func (c *CounterCard) IO() bool {
	return !c.pins.VCC || c.address >= 8*len(c.Memory) || bitOf(c.Memory, c.address)
}

func (c *CounterCard) output() (int, bool) { return c.address, c.pins.VCC && !c.pins.RST }

// Drive implements Chip.
func (c *CounterCard) Drive(now time.Duration, p Pins) {
	const addresses, deafToReset = 512, 8
	switch e := c.next(now, p); {
	case e == powerChange:
		c.address, c.armed = 0, false
	case e == resetRise:
		c.resetPulse, c.armed = false, false
	case e == resetFall:
		c.armed = !c.resetPulse
	case e == clockRise:
		c.rose, c.resetPulse = now, p.RST
	case e == clockFall && p.RST && c.address >= deafToReset:
		c.address = 0
	case e == clockFall && c.armed:
		c.write(now - c.rose)
	case e == clockFall && !p.RST:
		c.address = (c.address + 1) % addresses
	}
}

func (c *CounterCard) write(took time.Duration) {
	const counterStart = 64
	c.armed = false
	c.ArmedPulses++
	if took >= counterWriteTime && c.address >= counterStart && c.address < 8*len(c.Memory) {
		c.program(c.address/8, c.Memory[c.address/8]&^(1<<(c.address%8)))
	}
}
