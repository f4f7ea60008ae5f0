package firmware

import (
	"bytes"

	"ifdmct/internal/driver/doubt"
)

// Error codes of the raw commands. They are sent with the status 90 00. The phase byte before the code is our guess.
const (
	omnikeyUnsupported  = 0x03
	omnikeyMalformed    = 0x05
	omnikeyTransmission = 0x2A
)

func omnikeyError(code byte) result { return status(0x9000, 0x9E, 2, 0, code) }

// raw serves the bus commands, on the bus that the firmware has found.
func (o *omnikey) raw(tlv []byte) result {
	if len(tlv) < 7 || tlv[0] != 0xA6 || int(tlv[1]) != len(tlv)-2 || int(tlv[3]) != len(tlv)-4 {
		return omnikeyError(omnikeyMalformed)
	}
	tag, payload := tlv[2], tlv[4:]
	var data []byte
	ok := false
	switch {
	case tag == 0xA2 && o.i2c && len(payload) >= 5:
		return o.rawI2C(payload)
	case o.i2c || len(payload) != 3:
	case tag == 0xA0 && !o.threeWire:
		data, ok = o.rawTwoWire(payload)
	case tag == 0xA1 && o.threeWire:
		data, ok = o.rawThreeWire(payload)
	}
	if !ok {
		return omnikeyError(omnikeyTransmission)
	}
	return o.wrap(tag, data)
}

func (o *omnikey) wrap(tag byte, data []byte) result {
	sw := uint16(0x9000)
	if tag == 0xA0 && o.doubts.Has(doubt.OmnikeyStatus9900) {
		sw = 0x9900
	}
	if o.flat {
		return status(sw, append([]byte{0x9D, byte(len(data))}, data...)...)
	}
	return status(sw, append([]byte{0xBD, byte(len(data) + 2), tag, byte(len(data))}, data...)...)
}

func (o *omnikey) rawTwoWire(command []byte) ([]byte, bool) {
	switch command[0] {
	case 0x30:
		return o.read(int(command[1]), 1), true
	case 0x31, 0x34:
		return o.twoWireRead(4, command...), true
	}
	return nil, o.succeeded(o.twoWireProcess(command...), command[0] == 0x33)
}

func (o *omnikey) rawThreeWire(command []byte) ([]byte, bool) {
	operation := command[0] & 0x3F
	if operation != 0x0E && operation != 0x0C {
		return nil, o.succeeded(o.threeWireProcess(command), operation == 0x0D)
	}
	data := o.threeWireRead(1, operation == 0x0C, command)
	if command[0]>>6 == 3 && command[1] == 0xFD && o.doubts.Has(doubt.OmnikeyCounter7F) {
		data[0] &= 0x7F
	}
	return data, true
}

func (o *omnikey) rawI2C(payload []byte) result {
	count, n, data := int(payload[0]), int(payload[1]), payload[5:]
	reads := payload[2]&1 == 1
	if count < 2 || count > 3 || n > 32 || (!reads && len(data) != n) {
		return omnikeyError(omnikeyMalformed)
	}
	address := bytes.Clone(payload[2 : 2+count])
	address[0] &^= 1
	var answer []byte
	var acknowledged bool
	if reads {
		answer, acknowledged = o.i2cRead(address, n)
	} else {
		acknowledged = o.i2cWrite(append(address, data...)...)
	}
	switch {
	case acknowledged, o.doubts.Has(doubt.OmnikeyNackSilent):
		return o.wrap(0xA2, answer)
	case o.doubts.Has(doubt.OmnikeyNackMute):
		return done(nil, mute)
	case o.doubts.Has(doubt.OmnikeyNackEmpty):
		return o.wrap(0xA2, nil)
	}
	return omnikeyError(omnikeyTransmission)
}
