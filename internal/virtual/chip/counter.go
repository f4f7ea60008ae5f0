package chip

import "time"

// No datasheet of this chip is known. A proper write needs 10 ms, and no source says what a shorter
// pulse does. To be safe, the model assumes that a hundredth of that time is enough to write.
const counterWriteTime = 100 * time.Microsecond

// CounterCard is a phone card such as the SLE4436, as it is after it has been issued. Memory holds the bits with the lowest
// first in each byte. The model follows users' notes. It lacks the counter's carry operation and the chip's signature.
type CounterCard struct {
	Store
	// ArmedPulses counts the clock pulses, however short, that followed an RST pulse with no clock pulse
	// in it. That sequence starts a write, so on a real card each of them might spend a unit.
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
