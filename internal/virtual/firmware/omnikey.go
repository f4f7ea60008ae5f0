package firmware

import (
	"bytes"
	"slices"
)

// omnikey is HID's Aviator firmware. It finds the bus by itself. Of its own
// commands, only those for SLE cards' main memory, protection and code are modelled.
type omnikey struct {
	standardOnly
	sle
	flat bool

	found bool
	i2c   bool
}

func status(sw uint16, data ...byte) result { return done(append(data, byte(sw>>8), byte(sw)), fine) }

func (o *omnikey) memoryCard() bool { return o.found && o.active }

func (o *omnikey) powerOn(standard func() result) result {
	if o.found {
		o.deactivate()
	}
	r := standard()
	if o.found = false; r.code != mute {
		return r
	}
	header := o.resetSync()
	o.threeWire, o.i2c = header[0]>>4 == 9 || header[0] == 0xB4, false
	switch {
	case header[0]>>4 == 0xA || o.threeWire:
	case o.i2cWrite(0xA0):
		o.i2c, header = true, []byte("I2C.")
	default: // modelled on users' reports: a card with an unknown header is mute
		o.deactivate()
		return r
	}
	o.found = true
	return done(append([]byte{0x3B, 0x04}, header...), fine)
}

func (o *omnikey) transfer(apdu []byte) result {
	if len(apdu) < 5 || apdu[0] != 0xFF {
		return done(nil, mute)
	}
	address, n, data := int(apdu[2])<<8|int(apdu[3]), int(apdu[4]-1)+1, apdu[5:]
	switch ins := apdu[1]; {
	case ins == 0x70 && address == 0x076B && len(data) == n+1:
		return o.raw(data[:n])
	case o.i2c || !slices.Contains([]byte{0xB0, 0xD6, 0x3A, 0x20}, ins):
		return status(0x6D00)
	case ins == 0x20:
		return o.verify(data)
	case address >= o.size() || (ins == 0xD6 && address+len(data) > o.size()):
		return status(0x6A82)
	case ins == 0xD6 && !o.write(address, data):
		return status(0x6581)
	case ins == 0xD6:
		return status(0x9000)
	case address+n > o.size() && apdu[4] != 0:
		return status(0x6282, o.read(address, o.size()-address)...)
	case ins == 0xB0:
		return status(0x9000, o.read(address, min(n, o.size()-address))...)
	}
	return status(0x9000, o.flags(address, min(n, o.size()-address))...)
}

func (o *omnikey) flags(address, n int) []byte {
	bitmap, flags := o.protection(address, (n+7)/8), make([]byte, n)
	for i := range flags {
		bit := i
		if !o.threeWire {
			bit += address
		}
		if bit/8 < len(bitmap) {
			flags[i] = ^bitmap[bit/8] >> (bit % 8) & 1
		}
	}
	return flags
}

func (o *omnikey) verify(code []byte) result {
	if o.security()[0] == 0 {
		return status(0x6983)
	}
	tries := 0
	for counter := o.present(code)[0]; counter != 0; counter >>= 1 {
		tries += int(counter & 1)
	}
	if tries == 8 || (tries == 3 && !o.threeWire) {
		return status(0x9000)
	}
	return status(0x63C0 | uint16(tries))
}

// raw serves the bus commands. Errors come with 90 00. Their phase byte and the code for a missing acknowledge are modelled.
func (o *omnikey) raw(tlv []byte) result {
	const malformed, transmission = 0x05, 0x2A
	if len(tlv) < 7 || tlv[0] != 0xA6 || int(tlv[1]) != len(tlv)-2 || int(tlv[3]) != len(tlv)-4 {
		return status(0x9000, 0x9E, 2, 0, malformed)
	}
	tag, payload := tlv[2], tlv[4:]
	var data []byte
	ok := false
	switch {
	case tag == 0xA2 && o.i2c && len(payload) >= 5:
		data, ok = o.rawI2C(payload)
	case o.i2c || len(payload) != 3:
	case tag == 0xA0 && !o.threeWire:
		data, ok = o.rawTwoWire(payload)
	case tag == 0xA1 && o.threeWire:
		if operation := payload[0] & 0x3F; operation == 0x0E || operation == 0x0C {
			data, ok = o.threeWireRead(1, operation == 0x0C, payload), true
		} else {
			ok = o.threeWireProcess(payload) != 0
		}
	}
	switch {
	case !ok:
		return status(0x9000, 0x9E, 2, 0, transmission)
	case o.flat:
		return status(0x9000, append([]byte{0x9D, byte(len(data))}, data...)...)
	}
	return status(0x9000, append([]byte{0xBD, byte(len(data) + 2), tag, byte(len(data))}, data...)...)
}

func (o *omnikey) rawTwoWire(command []byte) ([]byte, bool) {
	switch command[0] {
	case 0x30:
		return o.read(int(command[1]), 1), true
	case 0x31, 0x34:
		return o.twoWireRead(4, command...), true
	}
	return nil, o.twoWireProcess(command...) != 0
}

func (o *omnikey) rawI2C(payload []byte) ([]byte, bool) {
	count, n, data := int(payload[0]), int(payload[1]), payload[5:]
	if count < 2 || count > 3 || n > 32 {
		return nil, false
	}
	address := bytes.Clone(payload[2 : 2+count])
	if address[0] &^= 1; payload[2]&1 == 1 {
		return o.i2cRead(address, n)
	}
	return nil, len(data) == n && o.i2cWrite(append(address, data...)...)
}
