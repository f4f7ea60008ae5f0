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
	eepromAnswering // sending the answer to a synchronous reset
)

// HalfAddress is what a chip with two address bytes does if it is given only one. No datasheet covers this case.
type HalfAddress uint8

// The behaviours that match users' reports.
const (
	HalfKeepsLow  HalfAddress = iota // the byte given becomes the high byte, and the low byte stays as it was
	HalfClearsLow                    // the byte given becomes the high byte, and the low byte becomes 0
	HalfIsLow                        // the byte given becomes the low byte, and the high byte becomes 0
	HalfShiftsIn                     // the byte given becomes the low byte, and the old low byte the high byte
	HalfGivesFF                      // a read gives only FF
	HalfRepeats                      // a read gives the same data each time, whatever the byte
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
	HalfAddress   HalfAddress
	StoresAtOnce  bool // it is an FRAM: it has no page, needs no STOP and is never busy
	NoDeviceByte  bool // it is an X24C01: its first byte is seven address bits and the direction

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
	high        int  // the first of two address bytes
	halfGiven   bool // the first of two address bytes has come, but not the second
	sent        int  // how many bytes of this read the chip has started to send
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

func (c *EEPROM) output() (int, bool) {
	switch {
	case c.mode == eepromAnswering:
		return c.pulse, true
	case c.mode == eepromSending && c.pulse < 8:
		return 8*(c.sent-1) + c.pulse, true
	}
	return -1, c.mode == eepromSending
}

// Drive implements Chip.
func (c *EEPROM) Drive(now time.Duration, p Pins) {
	switch e := c.next(now, p); {
	case e == powerChange:
		c.mode, c.low, c.pointer, c.busyUntil, c.resetPulse, c.halfGiven = eepromIdle, false, 0, 0, false, false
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

// commit handles a STOP. The chip programs the latched bytes only if the STOP comes straight after an acknowledge.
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
		c.shifted = c.nextByte()
	}
	c.low = c.pulse < 8 && c.shifted>>(7-c.pulse)&1 == 0
}

func (c *EEPROM) nextByte() byte {
	c.sent++
	switch {
	case c.halfGiven && c.HalfAddress == HalfGivesFF:
		return 0xFF
	case c.halfGiven && c.HalfAddress == HalfRepeats:
		return c.Memory[(c.pointer+c.sent-1)%len(c.Memory)]
	}
	b := c.Memory[c.pointer]
	c.pointer = (c.pointer + 1) % len(c.Memory)
	return b
}

// take handles a received byte and reports whether it is acknowledged.
func (c *EEPROM) take(now time.Duration) bool {
	b := int(c.shifted)
	switch {
	case c.mode == eepromDevice:
		return c.takeDevice(now, b)
	case c.mode == eepromAddress:
		c.takeAddress(b)
	case c.StoresAtOnce:
		c.Tear.step(true, func() { c.program(c.pointer, c.shifted) })
		c.pointer = (c.pointer + 1) % len(c.Memory)
	default:
		if c.latched == nil {
			c.latched = map[int]byte{}
		}
		c.latched[c.pointer] = c.shifted
		c.pointer = c.pointer&^(c.Page-1) | (c.pointer+1)&(c.Page-1) // only the low bits count up, so a write wraps within its page
	}
	return true
}

func (c *EEPROM) takeDevice(now time.Duration, b int) bool {
	blocks := max(len(c.Memory)>>(8*c.AddressBytes), 1)
	pins := b >> 1 & 7
	isMine := b>>4 == 0xA && (c.IgnoresStraps || pins&^(blocks-1) == int(c.Strap))
	switch {
	case now < c.busyUntil, !isMine && !c.NoDeviceByte:
		c.mode = eepromIdle
		return false
	case c.NoDeviceByte:
		c.mode, c.pointer = eepromData, b>>1
	default:
		c.mode, c.block, c.addressLeft = eepromAddress, pins%blocks, c.AddressBytes
	}
	if b&1 == 1 {
		c.mode, c.sendNext, c.sent = eepromSending, true, 0
	}
	return true
}

func (c *EEPROM) takeAddress(b int) {
	c.addressLeft--
	c.halfGiven = c.addressLeft == 1
	switch {
	case c.halfGiven:
		c.high, c.pointer = b, c.block<<16|c.afterHalf(b)
	case c.AddressBytes == 2:
		c.pointer, c.mode = c.block<<16|c.high<<8|b, eepromData
	default:
		c.pointer, c.mode = c.block<<8|b, eepromData
	}
	c.pointer %= len(c.Memory)
}

// afterHalf returns the pointer's low 16 bits after the first of two address bytes.
func (c *EEPROM) afterHalf(b int) int {
	switch c.HalfAddress {
	case HalfKeepsLow: // as one M24C64 was seen to do
		return b<<8 | c.pointer&0xFF
	case HalfClearsLow:
		return b << 8
	case HalfIsLow:
		return b
	case HalfShiftsIn:
		return c.pointer&0xFF<<8 | b
	default:
		return c.pointer & 0xFFFF
	}
}
