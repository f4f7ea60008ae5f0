package firmware

import (
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/chip"
)

// ACS's card type codes for chips that have no commands, only an address counter.
const (
	acsCounterCard = 7
	acsAT88SC10x   = 9
)

// serial drives a chip that has only an address counter. The reader's commands are from ACS's manual,
// and the signals are from the chips' datasheets.
type serial struct {
	*Socket
	isCounterCard bool
	fus           bool
}

func (s serial) put(p chip.Pins, hold time.Duration) { s.putWithPGM(p, false, hold) }

func (s serial) putWithPGM(p chip.Pins, pgm bool, hold time.Duration) {
	if s.card != nil {
		if at88, ok := s.card.Chip.(*chip.AT88SC102); ok {
			at88.SetAuxiliary(s.fus, pgm)
		}
	}
	p.VCC = s.active
	s.drive(p, hold)
}

// step gives one clock pulse with I/O at level. It returns the level that the line had before the pulse.
func (s serial) step(level bool) bool {
	s.put(chip.Pins{IO: level}, quarter)
	bit := s.io()
	s.put(chip.Pins{CLK: true, IO: level}, 2*quarter)
	s.put(chip.Pins{IO: level}, quarter)
	return bit
}

func (s serial) seek(bit int) {
	if s.isCounterCard {
		for range 8 { // a phone card's reset is said to fail at bit addresses below 8
			s.step(true)
		}
	}
	for _, p := range []chip.Pins{{RST: true}, {RST: true, CLK: true}, {RST: true}, {}} {
		p.IO = true
		s.put(p, 2*quarter)
	}
	for range bit {
		s.step(true)
	}
}

// program writes the current bit if value is false, and erases it if value is true. It returns what the bit reads as afterwards.
func (s serial) program(value, rst bool) bool {
	s.putWithPGM(chip.Pins{RST: rst, IO: value}, true, quarter)
	s.putWithPGM(chip.Pins{RST: rst, CLK: true, IO: value}, true, quarter)
	s.put(chip.Pins{RST: rst, CLK: true, IO: true}, 4*time.Millisecond)
	s.put(chip.Pins{RST: rst, IO: true}, quarter)
	return s.io()
}

func (s serial) read(address, n int) []byte {
	s.seek(8 * address)
	data := make([]byte, n)
	for i := range 8 * n {
		if s.step(true) {
			data[i/8] |= 1 << (i % 8)
		}
	}
	return data
}

func (s serial) write(address int, data []byte) {
	s.seek(8 * address)
	for i := range 8 * len(data) {
		if data[i/8]>>(i%8)&1 == 0 {
			s.program(false, false)
		}
		s.step(true)
	}
}

// present has the chip compare a code or key. It then finds the first 1 bit in the counter that
// follows, writes it, and erases it again. If there is no counter, it erases the bit after the code.
func (s serial) present(counterBits, address int, code []byte) (triesLeft bool) {
	s.seek(8 * address)
	for i := range 8 * len(code) {
		s.step(code[i/8]>>(i%8)&1 == 1)
	}
	s.put(chip.Pins{IO: true}, quarter)
	for bit := range counterBits {
		if !s.io() {
			s.step(true)
			continue
		}
		s.program(false, false)
		// Users report that after one wrong code, the reader no longer opens the card.
		if bit == 0 || counterBits > 8 || s.doubts.Has(doubt.ACSOpensUsedAT88) {
			s.program(true, false)
		}
		return true
	}
	if counterBits == 0 {
		s.program(true, false)
	}
	return counterBits == 0
}

// transfer runs a command for card type 07 (a phone card) or 09 (an AT88SC10x). For type 07, only the read is modelled.
func (s serial) transfer(ins, p1 byte, address, n int, data []byte) result {
	switch {
	case ins == 0xB0:
		return status(0x9000, s.read(address, n)...)
	case s.isCounterCard:
		return status(0x6D00)
	case ins == 0xD0:
		s.write(address, data)
	case ins == 0xD2:
		s.seek(8 * address)
		s.program(true, false)
	case ins == 0x20 && !s.present(int(p1), address, data):
		return status(acsFailed)
	case ins == 0x05 && len(data) == 4:
		s.fus = true
		s.seek(int(data[0])<<8 | int(data[1]))
		s.program(false, data[3] == 1)
	}
	return status(0x9000)
}
