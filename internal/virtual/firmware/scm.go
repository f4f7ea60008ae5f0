package firmware

import (
	"bytes"
	"slices"
	"time"

	"ifdmct/internal/driver/doubt"
)

const scmMemoryMode = 2

// scm is the vendor part of SCM's and Identiv's readers. The commands are those of the vendor's
// library. The signals that the firmware sends to the card for them are our guess.
type scm struct {
	standardOnly
	*Socket
	newer bool // CLOUD and uTrust

	mode  byte
	moves int  // Socket.moves at the time when the mode was set
	rst   bool // the level at which the last script left RST

	address []byte // kept for the next I2C read, under doubt.SCMRepeatedStart
}

func (s *scm) memoryCard() bool {
	if s.doubts.Has(doubt.SCMModeFallsBack) && s.moves != s.Socket.moves {
		s.mode = 0
	}
	return s.mode == scmMemoryMode
}

func (s *scm) powerOn(standard func() result) result {
	if !s.memoryCard() {
		return standard()
	}
	header := s.resetSync()
	s.rst = false
	known := header[0]>>4 >= 8 && header[0]>>4 <= 10 || header[0] == 0xB4
	switch {
	case known, !bytes.Equal(header, silence) && !s.doubts.Has(doubt.SCMHidesHeader):
		return done(append([]byte{0x3B, 0x04}, header...), fine)
	case s.doubts.Has(doubt.SCMOtherI2CATR):
		return done([]byte{0x3B, 0x80, 0x01, 0x81}, fine)
	}
	return done([]byte{0x3B, 0x00}, fine)
}

func (s *scm) escape(data []byte) result {
	info := byte(0x00)
	if s.newer != s.doubts.Has(doubt.UTrustOldInfo) || s.doubts.Has(doubt.SCROnlyNewInfo) {
		info = 0x1E
	}
	switch inMode := s.memoryCard(); {
	case bytes.Equal(data, []byte{info}): // as a real SCR331-DI answered
		return done([]byte{0x06, 0x10, 0x03, 0x03, 0, 0, 0, 0x01, 0xFE, 0xFF, 0xFF, 0xFE, 0x01}, fine)
	case bytes.Equal(data, []byte{0x02}):
		return done([]byte{s.mode}, fine)
	case len(data) == 1 && (data[0] == 0x00 || data[0] == 0x1E) && s.doubts.Has(doubt.SCMIgnoresOtherInfo):
		return result{code: fine, lost: true}
	case len(data) == 2 && data[0] == 0x01 && s.active && s.doubts.Has(doubt.SCMModeOnlyWhileOff):
		return done(nil, unsupported)
	case len(data) == 2 && data[0] == 0x01 && data[1] <= scmMemoryMode:
		s.mode, s.moves = data[1], s.Socket.moves
		return done(nil, fine)
	case len(data) < 6 || data[0] != 0x08 || data[1] != 0xF0 || !inMode:
		return done(nil, unsupported)
	}
	bus := data[3]
	if s.active && (bus == 1 || bus == 2) && s.doubts.Has(doubt.SCMResetsEachCommand) {
		s.resetWarm()
	}
	answer, ok := s.command(data[2], bus, int(data[4]), int(data[5]), data[6:])
	switch {
	case !ok && s.active && bus == 3 && s.doubts.Has(doubt.SCMNackBareStatus):
		return done([]byte{0x6F, 0x00}, fine) // the value is our guess
	case (!ok || !s.active) && s.doubts.Has(doubt.SCMOtherError):
		return done(nil, hardware)
	case !ok || !s.active:
		return done(nil, mute)
	case len(answer) == 52 && s.doubts.Has(doubt.SCMLoses52):
		return result{code: fine, lost: true}
	case s.doubts.Has(doubt.SCMOtherStatus):
		return done(append(answer, 0x00, 0x00), fine)
	}
	return done(append(answer, 0x90, 0x00), fine)
}

func (s *scm) command(ins, bus byte, n, p3 int, data []byte) (answer []byte, ok bool) {
	const read, write, clock, script, i2c, bits = 0xE4, 0xE5, 0xE6, 0xEB, 0x03, 0xFF
	switch {
	case !s.active:
	case ins == clock && p3 == 1:
		return []byte{byte(s.readBits(1))}, true
	case p3 != len(data) || n > 250:
	case ins == script:
		return nil, s.runScript(data)
	case ins == read && bus == bits:
		return s.readBytes(n), true
	case ins == write && bus == bits:
		s.writeBytes(s.rst, data)
		return nil, true
	case ins == read && bus == i2c && p3 == 1:
		var acknowledged bool
		if s.address != nil {
			answer, acknowledged = s.i2cRead(s.address, n)
		} else {
			answer, acknowledged = s.i2cReceive(data[0], n)
		}
		s.address = nil
		return answer, acknowledged || !s.reportsNack()
	case ins == write && bus == i2c && n == 0 && p3 > 0 && s.doubts.Has(doubt.SCMRepeatedStart):
		s.address = bytes.Clone(data)
		return nil, true
	case ins == write && bus == i2c:
		return nil, s.i2cWrite(data...) || !s.reportsNack()
	case ins == read && bus == 1 && p3 == 3:
		defer s.interrupt()
		return s.twoWireRead(n, data...), true
	case ins == read && bus == 2 && p3 == 3:
		return s.threeWireRead(n, false, data), true
	case ins == write && (bus == 1 || bus == 2) && p3 == 3*n:
		return nil, s.process(bus == 2, data)
	}
	return nil, false
}

func (s *scm) reportsNack() bool {
	return s.doubts.Has(doubt.SCMNackFails) || s.doubts.Has(doubt.SCMNackBareStatus)
}

func (s *scm) process(threeWire bool, commands []byte) bool {
	ok := true
	for c := range slices.Chunk(commands, 3) {
		if threeWire {
			ok = s.succeeded(s.threeWireProcess(c), c[0]&0x3F == 0x0D) && ok
		} else {
			ok = s.succeeded(s.twoWireProcess(c...), c[0] == 0x33) && ok
		}
	}
	return ok || !s.doubts.Has(doubt.RefusalFails)
}

// runScript runs a script, whose steps either set the contacts or wait. The unit of a wait is not known; the model uses microseconds.
func (s *scm) runScript(script []byte) bool {
	const rst, clk, io = 0x02, 0x04, 0x40
	for len(script) > 0 {
		switch {
		case len(script) >= 2 && script[0] == 0xF0:
			s.rst = script[1]&rst != 0
			s.set(s.rst, script[1]&clk != 0, script[1]&io != 0, quarter)
			script = script[2:]
		case len(script) >= 3 && script[0] == 0xF1:
			s.device.Spend(time.Duration(int(script[1])<<8|int(script[2])) * time.Microsecond)
			script = script[3:]
		default:
			return false
		}
	}
	return true
}
