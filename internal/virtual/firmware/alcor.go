package firmware

import (
	"bytes"
	"fmt"
	"slices"

	"ifdmct/internal/driver/doubt"
)

// Alcor's card modes.
const (
	alcorAsynchronous = 1
	alcorI2C          = 2
	alcorThreeWire    = 3
	alcorTwoWire      = 4
)

// StandIn returns the bytes that the virtual Alcor readers accept in place of the vendor's overlay. They are text, not code.
func StandIn(i2c, newChip bool) []byte {
	line := fmt.Sprintf("ifd-mct stand-in overlay, for virtual readers only; i2c=%t new=%t\n", i2c, newChip)
	return bytes.Repeat([]byte(line), 20)
}

// alcor is the vendor part of the AU95xx and AK9563.
type alcor struct {
	standardOnly
	*Socket
	family Family
	second bool

	mode     byte
	ram      [2048]byte
	readBack int // blocks read since the last upload
	address  []byte
}

func (a *alcor) memoryCard() bool { return a.mode != alcorAsynchronous }

// running reports whether the firmware for the current mode is ready: built in, or loaded as an overlay. We do not
// know which step starts an overlay, so the model insists on the whole sequence that the vendor's driver sends.
func (a *alcor) running() bool {
	return a.family == AlcorBuiltIn ||
		(a.readBack >= 8 && bytes.HasPrefix(a.ram[:], StandIn(a.mode == alcorI2C, a.family == AlcorNew)))
}

func (a *alcor) powerOn(standard func() result) result {
	switch {
	case a.mode == alcorAsynchronous:
		return standard()
	case !a.running():
		return done(nil, mute)
	}
	var text []byte
	if a.mode == alcorI2C {
		a.activate()
		if !a.i2cWrite(0xA0) && !a.doubts.Has(doubt.AU952xNackSilent) {
			a.deactivate()
			return done(nil, mute)
		}
		text = []byte("I2C_Card=No_ATR")
	} else {
		text = append([]byte(map[byte]string{alcorThreeWire: "Sle4418-28=", alcorTwoWire: "Sle4432-42="}[a.mode]), a.resetSync()...)
	}
	if a.family == AlcorBuiltIn && !a.doubts.Has(doubt.AU952xTextATR) {
		return done([]byte{0x3B, 0x00}, fine)
	}
	return done(append([]byte{0x3B, 0x4F, 0x00}, text...), fine)
}

func (a *alcor) escape(message []byte) result {
	if len(message) < 8 || message[0] != 0x40 || (message[1]&8 != 0) != a.second {
		return done(nil, unsupported)
	}
	op, p, data := message[1]&^8, message[2:8], message[8:]
	builtIn, block := a.family == AlcorBuiltIn, int(p[0])%8*256
	switch {
	case op == 0x50 && p[0] >= alcorAsynchronous && p[0] <= alcorTwoWire:
		a.mode, a.ram, a.readBack = p[0], [2048]byte{}, 0
	case op == 0xC7 && a.family == AlcorNew: // only the last two bytes have a known meaning
		return done([]byte{0, 0, 0, 0, 0, 0, 0x01, 0x13}, fine)
	case op == 0xC7 && !builtIn:
		return done(make([]byte, 6), fine)
	case op == 0xC4 && !builtIn && len(data) == 256:
		a.readBack = 0
		copy(a.ram[block:], data)
	case op == 0xC5 && !builtIn:
		a.readBack++
		return done(bytes.Clone(a.ram[block:block+256]), fine)
	case op >= 0xC0 || a.mode == alcorAsynchronous || !a.running():
		return done(nil, wrongProtocol)
	case !a.active:
		return done(nil, mute)
	default:
		r := a.cardCommand(op, p, data)
		if !a.active {
			r.code = mute
		}
		if r.code == mute && a.doubts.Has(doubt.AlcorOtherError) {
			r.code = hardware
		}
		return r
	}
	return done(nil, fine)
}

func (a *alcor) cardCommand(op byte, p, data []byte) result {
	n := int(le.Uint16(p))
	switch {
	case a.mode == alcorI2C:
		return a.i2cCommand(op, p, data)
	case op == 0x81:
		a.interrupt()
		return done(nil, fine)
	case (op != 0x80 && op != 0x82) || len(data) != 3:
		return done(nil, wrongProtocol)
	case n > 256:
		return done(nil, fine)
	}
	// The mode, not the opcode, picks the bus.
	if a.mode == alcorTwoWire && a.family != AlcorBuiltIn {
		a.interrupt()
	}
	var pulses int
	ignoresClockFlag := a.mode == alcorTwoWire && a.doubts.Has(doubt.AU952xOwnWrites)
	switch reads := n > 0 && (p[3] == 0 || ignoresClockFlag); {
	case reads && p[3] != 0:
		return done(nil, wrongProtocol)
	case reads && a.mode == alcorTwoWire:
		return done(a.twoWireRead(n, data...), fine)
	case reads:
		return done(a.threeWireRead(n>>(p[2]&1), p[2] == 1, data), fine)
	case a.mode == alcorTwoWire:
		pulses = a.twoWireProcess(data...)
	default:
		pulses = a.threeWireProcess(data)
	}
	isCompare := (a.mode == alcorTwoWire && data[0] == 0x33) || (a.mode == alcorThreeWire && data[0]&0x3F == 0x0D)
	if !a.succeeded(pulses, isCompare) {
		return done(nil, mute)
	}
	return done([]byte{byte(pulses)}, fine)
}

func (a *alcor) i2cCommand(op byte, p, data []byte) result {
	n := int(le.Uint16(p))
	switch {
	case op == 0x60 && a.family == AlcorBuiltIn:
		a.address = []byte{p[0] << 1, p[1]}
	case op == 0x60 && p[1] == 0:
		a.address = []byte{(p[0] | p[4]&7) << 1, p[5]}
	case op == 0x60:
		a.address = []byte{(p[0] | p[3]&7) << 1, p[4], p[5]}
	case a.address == nil || n > 256:
		return done(nil, wrongProtocol)
	case op == 0x62:
		answer, ok := a.i2cRead(a.address, n)
		if !ok && !a.doubts.Has(doubt.AU952xNackSilent) {
			return done(nil, mute)
		}
		return done(answer, fine)
	case op == 0x61 && len(data) == n:
		// Like the Windows driver's overlay, this does not split a write at a page boundary, and tries three times.
		for range 3 {
			if a.i2cWrite(slices.Concat(a.address, data)...) {
				return done(nil, fine)
			}
		}
		return done(nil, mute)
	default:
		return done(nil, wrongProtocol)
	}
	return done(nil, fine)
}
