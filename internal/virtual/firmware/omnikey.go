package firmware

import (
	"bytes"
	"slices"

	"ifdmct/internal/driver/doubt"
)

// omnikey is HID's Aviator firmware, which detects a card's bus by itself. Besides the raw bus
// commands, only its commands for an SLE card's main memory, protection and code are modelled.
type omnikey struct {
	standardOnly
	sle
	flat bool

	found    bool
	i2c      bool
	verified bool // the code was verified with the firmware's own command, FF 20
}

func status(sw uint16, data ...byte) result { return done(append(data, byte(sw>>8), byte(sw)), fine) }

func (o *omnikey) memoryCard() bool { return o.found && o.active }

func (o *omnikey) powerOn(standard func() result) result {
	if o.found {
		o.deactivate()
	}
	r := standard()
	o.found = false
	if r.code != mute {
		return r
	}
	header := o.resetSync()
	o.threeWire, o.i2c, o.verified = header[0]>>4 == 9 || header[0] == 0xB4, false, false
	switch {
	case header[0]>>4 == 0xA || o.threeWire:
	case o.doubts.Has(doubt.OmnikeyNoProbe), o.i2cWrite(0xA0):
		o.i2c, header = true, []byte("I2C.")
	default: // modelled on users' reports: a card with an unknown header is mute
		o.deactivate()
		return r
	}
	o.found = true
	return done(append([]byte{0x3B, 0x04}, header...), fine)
}

// omnikeyInformation holds what the reader reports about itself, by tag. The values of 83 and 85 are
// those of a real OMNIKEY 3021. The other two are made up.
var omnikeyInformation = map[byte]string{0x82: "Virtual OMNIKEY\x00", 0x83: "AViatoR\x00", 0x85: "\x01\x03\x01", 0x96: "virtual\x00"}

func (*omnikey) readerCommand(apdu []byte) (result, bool) {
	rest, isGet := bytes.CutPrefix(apdu, []byte{0xFF, 0x70, 0x07, 0x6B, 0x08, 0xA2, 0x06, 0xA0, 0x04, 0xA0, 0x02})
	if !isGet || len(rest) != 3 {
		return result{}, false
	}
	value, known := omnikeyInformation[rest[0]]
	if !known {
		return omnikeyError(omnikeyUnsupported), true
	}
	return status(0x9000, append([]byte{0xBD, byte(len(value) + 2), rest[0], byte(len(value))}, value...)...), true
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
	case ins == 0xD6:
		return o.update(address, data)
	case ins == 0x3A && apdu[4] == 0 && o.doubts.Has(doubt.OmnikeyNoLe00):
		return status(0x6700)
	case address+n > o.size() && apdu[4] != 0:
		return status(0x6282, o.read(address, o.size()-address)...)
	case ins == 0xB0:
		return status(0x9000, o.read(address, min(n, o.size()-address))...)
	}
	return status(0x9000, o.flags(address, min(n, o.size()-address))...)
}

func (o *omnikey) update(address int, data []byte) result {
	switch {
	case !o.verified && o.doubts.Has(doubt.OmnikeyOwnVerify):
		return status(0x6982)
	case !o.write(address, data) && !o.doubts.Has(doubt.OmnikeySilentRefusal):
		return status(0x6581)
	}
	return status(0x9000)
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
	o.verified = tries == 8 || (tries == 3 && !o.threeWire)
	if o.verified {
		return status(0x9000)
	}
	return status(0x63C0 | uint16(tries))
}
