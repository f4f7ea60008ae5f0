package chip

import "time"

// The bit addresses at which the AT88SC102's zones start. Each zone ends where the next one starts.
const (
	at88Issuer       = 16
	at88Code         = 80
	at88Tries        = 96
	at88Protected    = 112
	at88Zone1        = 176
	at88Key1         = 688
	at88Zone2        = 736
	at88Key2         = 1248
	at88EraseCounter = 1280
	at88Test         = 1408
	at88Maker        = 1424
	at88Block        = 1440
	at88MakerFuse    = 1456
	at88CounterFuse  = 1529
	at88IssuerFuse   = 1552

	// AT88SC102Size is the chip's size in bytes.
	AT88SC102Size = 1568 / 8

	at88ProgramTime = 3 * time.Millisecond
)

// AT88SC102 models a chip of 1,568 bits, which are reached by stepping an address counter. Memory holds the bits with the lowest
// first in each byte, as ACS's readers give them. The real chip latches its access bits, but the model reads them afresh each time.
type AT88SC102 struct {
	Store
	RevisionB bool // the chip has eight tries instead of four
	OpenC8    bool // contact C8 is broken, so PGM does not reach the chip

	edges
	fus, pgm bool // the levels of FUS (contact C4) and PGM (contact C8)
	address  int
	compared int  // how many bits of the code or key have matched, from its start up to the address
	spent    bool // a counter bit has just been written
	open     bool // the code has been accepted: the datasheet's SV flag

	programming, erasing bool
	since                time.Duration
}

// IsOpen reports whether the chip has accepted its code since power-up.
func (c *AT88SC102) IsOpen() bool { return c.open }

func (c *AT88SC102) bit(address int) bool { return bitOf(c.Memory, address) }

func (c *AT88SC102) in(from, to int) bool { return c.address >= from && c.address < to }

// personalising reports whether the chip is open and at security level 1.
func (c *AT88SC102) personalising() bool { return c.open && c.fus && c.bit(at88IssuerFuse) }

func (c *AT88SC102) inSecret() bool {
	return c.in(at88Code, at88Tries) || c.in(at88Key1, at88Zone2) || c.in(at88Key2, at88EraseCounter)
}

// zone returns the start of the application zone that holds the address, or 0.
func (c *AT88SC102) zone() int {
	switch {
	case c.in(at88Zone1, at88Key1):
		return at88Zone1
	case c.in(at88Zone2, at88Key2):
		return at88Zone2
	}
	return 0
}

// IO implements Chip.
func (c *AT88SC102) IO() bool {
	hidden := (c.inSecret() && !c.personalising()) || (c.zone() != 0 && !c.open && !c.bit(c.zone()+1))
	return !c.pins.VCC || c.pgm || hidden || c.bit(c.address)
}

func (c *AT88SC102) output() (int, bool) { return c.address, c.pins.VCC && !c.pins.RST }

// MaxTries returns the number of tries that a new chip has. Each try is one bit of the error counter.
func (c *AT88SC102) MaxTries() int {
	if c.RevisionB {
		return 8
	}
	return 4
}

// SetAuxiliary sets the levels of C4 and C8. They take effect with the next Drive.
func (c *AT88SC102) SetAuxiliary(fus, pgm bool) { c.fus, c.pgm = fus, pgm && !c.OpenC8 }

// Drive implements Chip.
func (c *AT88SC102) Drive(now time.Duration, p Pins) {
	switch e := c.next(now, p); {
	case e == powerChange:
		c.address, c.compared, c.spent, c.open, c.programming = 0, 0, false, false, false
		c.SetAuxiliary(false, false)
	case e == resetFall && !p.CLK:
		c.address, c.compared, c.spent = 0, 0, false
	case e == clockRise && c.pgm:
		c.programming, c.erasing, c.since = true, p.IO, now
	case e == clockRise && c.inSecret():
		c.compare(p.IO)
	case e == clockFall && c.programming:
		c.programming = false
		c.finish(now - c.since)
	case e == clockFall && !p.RST:
		c.address, c.spent = (c.address+1)%(8*AT88SC102Size), false
	}
}

func (c *AT88SC102) compare(level bool) {
	if c.address == at88Code || c.address == at88Key1 || c.address == at88Key2 {
		c.compared = 0
	}
	if level == c.bit(c.address) {
		c.compared++
	}
}

func (c *AT88SC102) finish(took time.Duration) {
	switch {
	case took < at88ProgramTime:
		c.violate("programming for only %v", took)
	case c.erasing:
		c.erase()
	case c.mayWrite():
		c.spent = c.bit(c.address)
		c.program(c.address/8, c.Memory[c.address/8]&^(1<<(c.address%8)))
	}
}

func (c *AT88SC102) mayWrite() bool {
	switch {
	case c.in(at88Tries, at88Protected), c.in(at88EraseCounter, at88Maker):
		return true
	case c.address >= at88MakerFuse:
		return c.open && c.pins.RST && c.bit(at88IssuerFuse) && (c.address != at88CounterFuse || c.fus)
	case c.zone() != 0:
		return c.personalising() || (c.open && c.bit(c.zone()))
	}
	return c.mayErase()
}

func (c *AT88SC102) mayErase() bool {
	switch {
	case c.address < at88Issuer, c.address >= at88MakerFuse:
		return false
	case c.address >= at88Block:
		c.violate("a block operation, which is not modelled")
		return false
	case c.in(at88Test, at88Maker):
		return true
	case c.in(at88Code, at88Zone1):
		return c.open
	case c.address >= at88Maker:
		return c.personalising() && c.bit(at88MakerFuse)
	}
	return c.personalising()
}

func (c *AT88SC102) erase() {
	const word = 16
	if c.in(at88Tries, at88Tries+c.MaxTries()) && c.spent && c.compared == at88Tries-at88Code {
		c.open = true
	}
	byKey := c.open && !c.personalising()
	paid := c.spent || !c.bit(at88CounterFuse)
	switch {
	case byKey && c.address == at88Zone2 && c.compared == at88Zone2-at88Key1:
		c.eraseBits(at88Zone1, at88Key1)
	case byKey && c.in(at88EraseCounter, at88Test) && c.compared == at88EraseCounter-at88Key2 && paid:
		c.eraseBits(at88Zone2, at88Key2)
	case c.mayErase():
		c.eraseBits(c.address/word*word, c.address/word*word+word)
	}
}

func (c *AT88SC102) eraseBits(from, to int) {
	for address := from / 8; address < to/8; address++ {
		c.program(address, 0xFF)
	}
}
