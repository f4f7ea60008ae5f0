package firmware

// sle implements the operations that ACS's and HID's firmware run on an SLE card. None of them reads
// its change back, so only the number of pulses can show that the card has refused a change.
type sle struct {
	*Socket
	threeWire bool
}

const counterAddress = 1021

func (c sle) size() int {
	if c.threeWire {
		return 1024
	}
	return 256
}

func (c sle) read(address, n int) []byte {
	if c.threeWire {
		return c.threeWireRead(n, false, threeWire(0x0E, address, 0))
	}
	defer c.interrupt()
	return c.twoWireRead(n, 0x30, byte(address), 0)
}

// each runs one chip command for each byte, and reports whether the card accepted them all.
func (c sle) each(twoWireCode, threeWireCode byte, address int, data []byte) bool {
	took := true
	for i, b := range data {
		var pulses int
		if c.threeWire {
			pulses = c.threeWireProcess(threeWire(threeWireCode, address+i, b))
		} else {
			pulses = c.twoWireProcess(twoWireCode, byte(address+i), b)
		}
		took = took && pulses > refusalPulses
	}
	return took
}

func (c sle) write(address int, data []byte) bool { return c.each(0x38, 0x33, address, data) }

func (c sle) protect(address int, data []byte) { c.each(0x3C, 0x30, address, data) }

// protection returns a bitmap of protection bits. On a 3-wire card, it has size bytes and starts at
// address. On a 2-wire card, it always has four bytes and starts at address 0.
func (c sle) protection(address, size int) []byte {
	if !c.threeWire {
		return c.twoWireRead(4, 0x34, 0, 0)
	}
	bitmap := make([]byte, size)
	pairs := c.threeWireRead(8*size, true, threeWire(0x0C, address, 0))
	for i := range 8 * size {
		bitmap[i/8] |= pairs[2*i+1] << (i % 8)
	}
	return bitmap
}

func (c sle) security() []byte {
	if c.threeWire {
		return c.read(counterAddress, 3)
	}
	return c.twoWireRead(4, 0x31, 0, 0)
}

// present verifies a code: it clears the counter's highest 1 bit, has the chip compare the code, and
// tries to erase the counter. It returns the security memory.
func (c sle) present(code []byte) []byte {
	before := c.security()
	if before[0] == 0 {
		return before
	}
	spent := before[0]
	for bit := byte(0x80); spent == before[0]; bit >>= 1 {
		spent &^= bit
	}
	counter := 0
	if c.threeWire {
		counter = counterAddress
	}
	c.each(0x39, 0x32, counter, []byte{spent})
	c.each(0x33, 0x0D, counter+1, code)
	c.each(0x39, 0x33, counter, []byte{0xFF})
	return c.security()
}
