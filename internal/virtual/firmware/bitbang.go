package firmware

import (
	"bytes"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/chip"
)

// This file drives the synchronous buses, as a reader's microcontroller does. No vendor documents its
// clock rate. This model runs at 50 kHz, and at 20 kHz while it programs a 3-wire card.
const (
	quarter     = 5 * time.Microsecond
	slowHalf    = 25 * time.Microsecond
	pulsesLimit = 254

	refusalPulses = 8 // a chip that ignores a command finishes within this many pulses
)

var silence = []byte{0xFF, 0xFF, 0xFF, 0xFF}

func (s *Socket) set(rst, clk, io bool, hold time.Duration) {
	s.drive(chip.Pins{VCC: s.active, RST: rst && s.active, CLK: clk && s.active, IO: io}, hold)
}

// clock gives one clock pulse. I/O starts at the level first, and changes to second while CLK is high,
// which makes a START or a STOP if the two differ. It returns the level of the line just before CLK falls.
func (s *Socket) clock(rst, first, second bool) bool {
	s.set(rst, false, first, quarter)
	if first == second {
		s.set(rst, true, first, 2*quarter)
	} else {
		s.set(rst, true, first, quarter)
		s.set(rst, true, second, quarter)
	}
	level := s.io()
	s.set(rst, false, second, quarter)
	return level
}

func (s *Socket) readBits(n int) (value int) {
	for i := range n {
		if s.clock(false, true, true) {
			value |= 1 << i
		}
	}
	return value
}

func (s *Socket) readBytes(n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(s.readBits(8))
	}
	return data
}

func (s *Socket) writeBytes(rst bool, data []byte) {
	for _, b := range data {
		for i := range 8 {
			s.clock(rst, b>>i&1 == 1, b>>i&1 == 1)
		}
	}
}

func (s *Socket) activate() {
	s.deactivate()
	s.active = s.card != nil
	s.set(false, false, true, time.Millisecond)
}

// resetSync powers the card from cold and returns the 32 bits of its answer.
func (s *Socket) resetSync() []byte {
	s.activate()
	return s.resetWarm()
}

// resetWarm is resetSync for a card that is powered.
func (s *Socket) resetWarm() []byte {
	s.set(true, false, true, quarter)
	s.clock(true, true, true)
	s.set(false, false, true, quarter)
	header := s.readBytes(4)
	s.interrupt()
	return header
}

// interrupt sends a break: an RST pulse while CLK is low, which ends the chip's current command.
func (s *Socket) interrupt() {
	s.set(true, false, true, 2*quarter)
	s.set(false, false, true, quarter)
}

func (s *Socket) twoWireCommand(command []byte) {
	s.clock(false, true, false)
	s.writeBytes(false, command)
	s.clock(false, false, true)
}

// twoWireRead sends a command and reads n bytes. After a read of main memory the chip is still sending, so a break must follow.
func (s *Socket) twoWireRead(n int, command ...byte) []byte {
	s.twoWireCommand(command)
	return s.readBytes(n)
}

// twoWireProcess returns the pulses that the card needed, or 0 if it never finished.
func (s *Socket) twoWireProcess(command ...byte) int {
	s.twoWireCommand(command)
	for pulses := 1; pulses <= pulsesLimit; pulses++ {
		s.clock(false, true, true)
		if s.io() {
			return pulses
		}
	}
	return 0
}

// succeeded reports whether the firmware treats a command as successful, given the pulses that the chip needed for it.
func (s *Socket) succeeded(pulses int, isCompare bool) bool {
	ignored := !isCompare && pulses <= refusalPulses
	return pulses != 0 && (!ignored || !s.doubts.Has(doubt.RefusalFails))
}

func threeWire(operation byte, address int, data byte) []byte {
	return []byte{operation | byte(address>>2)&0xC0, byte(address), data}
}

func (s *Socket) threeWireCommand(command []byte) {
	s.set(true, false, true, quarter)
	s.writeBytes(true, command)
	s.set(true, false, true, quarter)
	s.set(false, false, true, quarter)
}

// threeWireRead reads n addresses. With nineBits, it returns two bytes for each address: the data, and the protection bit.
func (s *Socket) threeWireRead(n int, nineBits bool, command []byte) (data []byte) {
	s.threeWireCommand(command)
	s.clock(false, true, true)
	for range n {
		data = append(data, byte(s.readBits(8)))
		if nineBits {
			data = append(data, byte(s.readBits(1)))
		}
	}
	return data
}

// threeWireProcess returns the pulses that the card needed, or 0 if it never finished.
func (s *Socket) threeWireProcess(command []byte) int {
	s.threeWireCommand(command)
	for pulses := 1; pulses <= pulsesLimit; pulses++ {
		s.set(false, true, true, slowHalf)
		s.set(false, false, true, slowHalf)
		if !s.io() {
			return pulses
		}
	}
	return 0
}

// i2cSend starts a message and reports whether every byte was acknowledged.
func (s *Socket) i2cSend(message ...byte) bool {
	s.clock(false, true, false)
	for _, b := range message {
		for i := 7; i >= 0; i-- {
			s.clock(false, b>>i&1 == 1, b>>i&1 == 1)
		}
		if s.clock(false, true, true) {
			return false
		}
	}
	return true
}

func (s *Socket) i2cStop() { s.clock(false, false, true) }

func (s *Socket) i2cWrite(message ...byte) bool {
	defer s.i2cStop()
	return s.i2cSend(message...)
}

// i2cRead sends address (the device byte first), and then reads n bytes. If the chip does not acknowledge, the bytes are all FF.
func (s *Socket) i2cRead(address []byte, n int) ([]byte, bool) {
	if !s.i2cSend(address...) {
		s.i2cStop()
		return bytes.Repeat([]byte{0xFF}, n), false
	}
	return s.i2cReceive(address[0]|1, n)
}

// i2cReceive reads on from the chip's present address.
func (s *Socket) i2cReceive(device byte, n int) ([]byte, bool) {
	defer s.i2cStop()
	data := bytes.Repeat([]byte{0xFF}, n)
	if !s.i2cSend(device) {
		return data, false
	}
	for i := range data {
		for bit := 7; bit >= 0; bit-- {
			if !s.clock(false, true, true) {
				data[i] &^= 1 << bit
			}
		}
		s.clock(false, i == n-1, i == n-1)
	}
	return data, true
}

// i2cAddress gives the device byte and word address for a byte address.
func i2cAddress(address int, wide bool) []byte {
	if wide {
		return []byte{0xA0 | byte(address>>15)&0x0E, byte(address >> 8), byte(address)}
	}
	return []byte{0xA0 | byte(address>>7)&0x0E, byte(address)}
}
