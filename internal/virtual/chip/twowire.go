package chip

import (
	"bytes"
	"time"
)

// The number of clock pulses after the STOP pulse that an erase or a write takes alone, and that the
// two take together. They are the counts that Alcor's code accepts from real chips (7B and F4).
const (
	twoWireSingle = 123
	twoWireBoth   = 244
)

type twoWireMode uint8

const (
	twoWireIdle twoWireMode = iota
	twoWireCommand
	twoWireStopped // a STOP has come, but CLK has not fallen yet
	twoWireOutput
	twoWireProcessing
)

// TwoWire is a chip on the 2-wire bus, such as the SLE4442.
type TwoWire struct {
	Store
	AddressBytes, UnitBytes int
	Counted                 bool // reads are of type 2: the command says how many units to read

	CodeTraits
	SilentUntilOpen bool    // a closed chip gives FF for its answer to reset, and for all of its main memory
	StuckSecurity   [4]byte // the worn bits of Security, which stay 1

	// OnCommand, if set, sees each whole command.
	OnCommand func(command []byte)

	edges
	lock
	mode       twoWireMode
	resetPulse bool
	in         shifter
	out        []byte
	bit        int
	job        job
}

// Unlock opens a powered chip, as if it had been given the right code.
func (c *TwoWire) Unlock() { c.lock = lock{read: true, open: true} }

// IO implements Chip.
func (c *TwoWire) IO() bool {
	if c.mode == twoWireOutput {
		return bitOf(c.out, c.bit)
	}
	return c.mode != twoWireProcessing
}

func (c *TwoWire) output() (int, bool) { return c.bit, c.mode == twoWireOutput }

// shown returns a part of the main memory as a read gives it, with FF for any bytes that the chip hides.
func (c *TwoWire) shown(from, to int) []byte {
	if c.open || (c.HiddenFrom == 0 && !c.SilentUntilOpen) {
		return c.Memory[from:to]
	}
	data := bytes.Repeat([]byte{0xFF}, to-from)
	if !c.SilentUntilOpen && from < c.HiddenFrom {
		copy(data, c.Memory[from:c.HiddenFrom])
	}
	return data
}

// Drive implements Chip.
func (c *TwoWire) Drive(now time.Duration, p Pins) {
	listening := !p.RST && (c.mode == twoWireIdle || c.mode == twoWireCommand)
	switch e := c.next(now, p); {
	case e == powerChange:
		c.mode, c.lock, c.resetPulse = twoWireIdle, lock{}, false
	case e == resetRise: // this is a break, or a reset if a clock pulse follows
		c.mode, c.resetPulse = twoWireIdle, false
	case e == resetFall && c.resetPulse:
		c.restart()
		c.send(c.shown(0, 4))
	case e == clockRise && p.RST:
		c.resetPulse = true
	case e == clockRise && c.mode != twoWireIdle:
		c.checkClock(&c.Store)
		c.job.spoilt = c.job.spoilt || c.period < shortestPeriod
		if c.mode == twoWireCommand {
			c.in.shift(p.IO)
		}
	case e == clockFall:
		c.fall()
	case e == start && listening:
		c.mode, c.in = twoWireCommand, shifter{}
	case e == stop && c.mode == twoWireCommand:
		c.mode = twoWireStopped
	}
}

func (c *TwoWire) fall() {
	switch c.mode {
	case twoWireStopped:
		c.mode, c.job = twoWireProcessing, refusal()
		if size := 1 + c.AddressBytes + c.UnitBytes; c.in.count == 8*size+1 { // the STOP pulse has shifted in one extra bit
			c.execute(c.in.bytes[:size])
		}
	case twoWireOutput:
		// The chip is idle straight after its last bit, because real readers send the next START in the very next pulse.
		c.bit++
		if c.bit == 8*len(c.out) {
			c.mode = twoWireIdle
		}
	case twoWireProcessing:
		if c.job.pulse() {
			c.mode = twoWireIdle
		}
	default:
	}
}

func (c *TwoWire) send(data []byte) {
	c.mode = twoWireIdle
	if len(data) > 0 {
		c.mode, c.out, c.bit, c.read = twoWireOutput, data, 0, true
	}
}

func (c *TwoWire) execute(command []byte) {
	if c.OnCommand != nil {
		c.OnCommand(command)
	}
	unit := 0
	for _, b := range command[1 : 1+c.AddressBytes] {
		unit = unit<<8 | int(b)
	}
	data := command[1+c.AddressBytes:]
	address := unit * c.UnitBytes % len(c.Memory)
	stored := c.Memory[address:][:c.UnitBytes]
	mayChange := c.read && (c.open || c.Security == nil)
	c.armed = c.armed && command[0] == 0x33

	switch instruction := command[0]; {
	case instruction == 0x30 && c.Counted:
		c.send(c.shown(address, min(address+int(data[0])*c.UnitBytes, len(c.Memory))))
	case instruction == 0x30:
		c.send(c.shown(address, len(c.Memory)))
	case instruction == 0x34:
		c.send(c.protectionBits())
	case instruction == 0x38 && mayChange && (unit >= len(c.Locked) || !c.Locked[unit]):
		c.update(stored, data, func(i int, b byte, last bool) {
			c.Tear.step(last, func() { c.program(address+i, b) })
		})
	case instruction == 0x3C && mayChange && unit < len(c.Locked) && bytes.Equal(stored, data):
		c.job = single(twoWireSingle, func() { c.Locked[unit] = true; c.changed(elsewhere) })
	case c.Security == nil:
		if instruction == 0x31 {
			c.mode = twoWireIdle // I/O stays high
		}
	default:
		c.executeSecurity(instruction, unit, data[0])
	}
}

func (c *TwoWire) executeSecurity(instruction byte, address int, value byte) {
	set := func(b byte) {
		c.Security[address] = b | c.StuckSecurity[address]
		if address == 0 {
			c.Security[0] &= 7
		}
		c.changed(elsewhere)
	}
	switch {
	case instruction == 0x31 && c.open:
		c.send(bytes.Clone(c.Security))
	case instruction == 0x31:
		c.send([]byte{c.Security[0], 0, 0, 0})
	case address >= len(c.Security) || !c.read:
	case instruction == 0x33 && address > 0:
		c.compare(address-1, 3, c.Security[address] == value)
	case instruction == 0x39 && address == 0 && c.Security[0]&^value != 0:
		c.job = single(twoWireSingle, func() {
			before := c.Security[0]
			set(before & value)
			c.arm(c.CodeTraits, before, c.Security[0])
		})
	case instruction == 0x39 && c.open:
		c.update(c.Security[address:][:1], []byte{value}, func(_ int, b byte, last bool) {
			if address == 0 {
				set(b)
				return
			}
			c.Tear.step(last, func() { set(b) })
		})
	}
}

// update erases the old value if that is needed, and then writes the new one. A card that is pulled between the two is left with FF.
func (c *TwoWire) update(old, value []byte, set func(i int, b byte, last bool)) {
	store := func(data []byte, last bool) func() {
		return func() {
			for i, b := range data {
				set(i, b, last)
			}
		}
	}
	c.job = single(twoWireSingle, store(value, true))
	if erase, write := phases(old, value); erase && write {
		c.job = single(twoWireBoth, store(value, true))
		c.job.steps[twoWireSingle] = store(bytes.Repeat([]byte{0xFF}, len(value)), false)
	}
}

func (c *TwoWire) protectionBits() []byte {
	var bits shifter
	for _, locked := range c.Locked {
		bits.shift(!locked)
	}
	return bits.bytes
}
