package chip

import "time"

// These figures are from the Siemens SLE 4418/4428 datasheet. No capture of such a chip is known. An
// erase or a write alone takes threeWireSingle clock pulses, and the two together take threeWireBoth.
const (
	threeWireSingle = 103
	threeWireBoth   = 203
	programPeriod   = 50 * time.Microsecond // 20 kHz

	counterAddress = 1021
	codeAddress    = 1022
)

type threeWireMode uint8

const (
	threeWireIdle threeWireMode = iota
	threeWireOutput
	threeWireBusy
	threeWireDone
)

// ThreeWire is an SLE4418, or with HasCode an SLE4428.
type ThreeWire struct {
	Store
	HasCode bool
	CodeTraits

	edges
	lock
	mode    threeWireMode
	in      shifter
	address int
	width   int // bits for each address: 8, or 9 with the protect bit
	bit     int // the index of the bit being sent; -1 before the first
	job     job
}

// IO implements Chip.
func (c *ThreeWire) IO() bool {
	if c.mode != threeWireOutput || c.bit < 0 {
		return c.mode != threeWireDone
	}
	address, bit := (c.address+c.bit/c.width)%len(c.Memory), c.bit%c.width
	if bit == 8 {
		return !c.Locked[address]
	}
	if !c.open && c.HiddenFrom != 0 && address >= c.HiddenFrom && address < counterAddress {
		return true
	}
	hidden := c.HasCode && !c.open && address >= codeAddress
	return !hidden && c.Memory[address]>>bit&1 == 1
}

func (c *ThreeWire) output() (int, bool) { return c.bit, c.mode == threeWireOutput }

// Drive implements Chip.
func (c *ThreeWire) Drive(now time.Duration, p Pins) {
	switch c.next(now, p) {
	case powerChange:
		c.mode, c.lock, c.in = threeWireIdle, lock{}, shifter{}
	case resetRise:
		c.mode, c.in = threeWireIdle, shifter{}
	case resetFall:
		c.restart()
		switch c.in.count {
		case 1:
			c.send(0, 8, 0)
		case 24:
			c.execute(c.in.bytes[0]&0x3F, int(c.in.bytes[0]>>6)<<8|int(c.in.bytes[1]), c.in.bytes[2])
		}
	case clockRise:
		c.rise(p)
	case clockFall:
		c.bit++
		if c.mode == threeWireBusy && c.job.pulse() {
			c.mode = threeWireDone
		}
	default:
	}
}

func (c *ThreeWire) rise(p Pins) {
	if p.RST {
		c.in.shift(p.IO)
	}
	if p.RST || c.mode == threeWireBusy {
		c.checkClock(&c.Store)
	}
	if c.mode == threeWireBusy && c.job.length > refusalPulses && c.period != 0 && c.period < programPeriod && !c.job.spoilt {
		c.violate("programming with a clock period of %v", c.period)
		c.job.spoilt = true
	}
}

func (c *ThreeWire) send(address, width, bit int) {
	c.mode, c.address, c.width, c.bit, c.read = threeWireOutput, address, width, bit, true
}

func (c *ThreeWire) execute(operation byte, address int, value byte) {
	mayChange := c.read && !c.Locked[address] && (c.open || !c.HasCode)
	c.armed = c.armed && operation == 0x0D
	c.mode, c.job = threeWireBusy, refusal()
	protect := func() { c.Locked[address] = true; c.changed(elsewhere) }
	switch operation {
	case 0x0E:
		c.send(address, 8, -1)
	case 0x0C:
		c.send(address, 9, -1)
	case 0x33, 0x31:
		if mayChange {
			c.update(address, value, func() {
				c.program(address, value)
				if operation == 0x31 {
					protect()
				}
			})
		}
	case 0x30:
		if mayChange && c.Memory[address] == value {
			c.job = single(threeWireSingle, protect)
		}
	case 0x32:
		if c.HasCode && c.read && address == counterAddress && !c.Locked[address] && c.Memory[address]&^value != 0 {
			c.job = single(threeWireSingle, func() {
				before := c.Memory[address]
				c.program(address, before&value)
				c.arm(c.CodeTraits, before, c.Memory[address])
			})
		}
	case 0x0D:
		if c.HasCode && address >= codeAddress {
			c.compare(address-codeAddress, 2, c.Memory[address] == value)
		}
	default:
		c.mode = threeWireIdle
	}
}

func (c *ThreeWire) update(address int, value byte, finish func()) {
	step := func(last bool, program func()) func() {
		if c.HasCode && address == counterAddress {
			return program
		}
		return func() { c.Tear.step(last, program) }
	}
	c.job = single(threeWireSingle, step(true, finish))
	if erase, write := phases(c.Memory[address:][:1], []byte{value}); erase && write {
		c.job = single(threeWireBoth, step(true, finish))
		c.job.steps[threeWireSingle] = step(false, func() { c.program(address, 0xFF) })
	}
}
