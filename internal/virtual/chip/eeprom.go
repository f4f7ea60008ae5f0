package chip

import (
	"maps"
	"slices"
	"time"
)

type eepromMode uint8

const (
	eepromIdle eepromMode = iota
	eepromDevice
	eepromAddress
	eepromData
	eepromSending
	eepromAnswering // to a synchronous reset
)

// EEPROM is a 24Cxx chip on the I2C bus.
type EEPROM struct {
	Store
	AddressBytes int
	Page         int
	WriteTime    time.Duration

	Strap         byte // the levels of its address pins
	IgnoresStraps bool // it answers at all eight addresses, as Microchip's small parts do
	AnswersReset  bool

	edges
	mode       eepromMode
	resetPulse bool
	pulse      int // within a byte: 0 to 7 are data, 8 is the acknowledge
	shifted    byte
	low        bool // the chip pulls SDA low
	sendNext   bool

	pointer     int
	block       int
	addressLeft int
	latched     map[int]byte
	busyUntil   time.Duration
}

// IO implements Chip.
func (c *EEPROM) IO() bool {
	if c.mode == eepromAnswering {
		return bitOf(c.Memory, c.pulse)
	}
	return !c.low
}

// Drive implements Chip.
func (c *EEPROM) Drive(now time.Duration, p Pins) {
	switch e := c.next(now, p); {
	case e == powerChange:
		c.mode, c.low, c.pointer, c.busyUntil, c.resetPulse = eepromIdle, false, 0, 0, false
	case c.AnswersReset && (p.RST || e == resetFall || c.mode == eepromAnswering):
		c.answerReset(e)
	case e == start && !c.low:
		c.mode, c.pulse, c.latched = eepromDevice, -1, nil
	case e == stop && !c.low:
		c.commit(now)
	case c.mode == eepromIdle:
	case e == clockRise && c.pulse < 8:
		c.checkClock(&c.Store)
		if c.mode != eepromSending {
			c.shifted <<= 1
			if p.IO {
				c.shifted |= 1
			}
		}
	case e == clockRise && c.mode == eepromSending && !c.low:
		c.sendNext = !p.IO // the terminal's acknowledge
	case e == clockFall:
		c.fall(now)
	}
}

func (c *EEPROM) answerReset(e event) {
	switch {
	case e == resetRise:
		c.mode, c.low, c.resetPulse = eepromIdle, false, false
	case e == clockRise && c.pins.RST:
		c.resetPulse = true
	case e == resetFall && c.resetPulse:
		c.mode, c.pulse = eepromAnswering, 0
	case e == clockFall && c.mode == eepromAnswering:
		c.pulse++
		if c.pulse == 32 {
			c.mode = eepromIdle
		}
	}
}

// commit starts programming, but only on a STOP straight after an acknowledge.
func (c *EEPROM) commit(now time.Duration) {
	if c.mode == eepromData && c.pulse == 0 && len(c.latched) > 0 {
		for _, address := range slices.Sorted(maps.Keys(c.latched)) {
			c.Tear.step(true, func() { c.program(address, c.latched[address]) })
		}
		c.busyUntil = now + c.WriteTime
	}
	c.mode = eepromIdle
}

func (c *EEPROM) fall(now time.Duration) {
	c.pulse = (c.pulse + 1) % 9
	switch {
	case c.mode != eepromSending:
		c.low = c.pulse == 8 && c.take(now)
		return
	case c.pulse == 0 && !c.sendNext:
		c.mode, c.low = eepromIdle, false
		return
	case c.pulse == 0:
		c.shifted, c.pointer = c.Memory[c.pointer], (c.pointer+1)%len(c.Memory)
	}
	c.low = c.pulse < 8 && c.shifted>>(7-c.pulse)&1 == 0
}

// take handles a received byte and reports whether it is acknowledged.
func (c *EEPROM) take(now time.Duration) bool {
	b := int(c.shifted)
	switch c.mode {
	case eepromDevice:
		blocks := max(len(c.Memory)>>(8*c.AddressBytes), 1)
		pins := b >> 1 & 7
		if b>>4 != 0xA || now < c.busyUntil || (!c.IgnoresStraps && pins&^(blocks-1) != int(c.Strap)) {
			c.mode = eepromIdle
			return false
		}
		c.mode, c.block, c.addressLeft = eepromAddress, pins%blocks, c.AddressBytes
		if b&1 == 1 {
			c.mode, c.sendNext = eepromSending, true
		}
	case eepromAddress:
		// Half of a two-byte address is undocumented. This keeps the low byte, as one M24C64 was seen to do.
		c.addressLeft--
		switch {
		case c.addressLeft == 1:
			c.pointer = c.block<<16 | b<<8 | c.pointer&0xFF
		case c.AddressBytes == 2:
			c.pointer, c.mode = c.pointer&^0xFF|b, eepromData
		default:
			c.pointer, c.mode = c.block<<8|b, eepromData
		}
		c.pointer %= len(c.Memory)
	default:
		if c.latched == nil {
			c.latched = map[int]byte{}
		}
		c.latched[c.pointer] = c.shifted
		c.pointer = c.pointer&^(c.Page-1) | (c.pointer+1)&(c.Page-1) // only the low bits count up
	}
	return true
}
