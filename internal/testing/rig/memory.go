package rig

import (
	"bytes"
	"math/bits"
	"slices"
	"strings"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/firmware"
	"ifdmct/protocols/memcard"
)

// Dialect builds the commands of one of the three command sets. A function returns nil if the set has no such command.
type Dialect struct {
	Name       string
	Select     func(card *virtual.Card) []byte
	Read       func(card *virtual.Card, address, n int) []byte
	Write      func(card *virtual.Card, address int, data []byte) []byte
	Verify     func(code []byte) []byte
	Verdict    func(counter byte, right bool) []byte
	ChangeCode func(card *virtual.Card, old, next []byte) []byte
	Protect    func(address int, data []byte) []byte
}

func partThreeVerdict(counter byte, right bool) []byte {
	if right {
		return OK(nil)
	}
	return []byte{0x63, 0xC0 | byte(bits.OnesCount8(counter))}
}

func classFFVerify(code []byte) []byte { return Hex("FF 20 00 00 %02X %X", len(code), code) }

func eeprom(card *virtual.Card) memcard.Type { return memcard.EEPROM(UserSize(card)) }

// Dialects lists the command sets.
var Dialects = []Dialect{
	{
		Name: "acs",
		Select: func(card *virtual.Card) []byte {
			switch {
			case IsI2C(card):
				return Hex("FF A4 00 00 01 %02X", eeprom(card).AddressBytes)
			case card.Name == "sle4418" || card.Name == "sle4428":
				return Hex("FF A4 00 00 01 05")
			}
			return Hex("FF A4 00 00 01 06")
		},
		Read: func(card *virtual.Card, address, n int) []byte {
			if address>>16 > 0 && !IsI2C(card) {
				return nil
			}
			return Hex("FF %02X %04X %02X", 0xB0|address>>16, address&0xFFFF, n)
		},
		Write: func(card *virtual.Card, address int, data []byte) []byte {
			if address>>16 > 0 && !IsI2C(card) {
				return nil
			}
			return Hex("FF %02X %04X %02X %X", 0xD0|address>>16, address&0xFFFF, len(data), data)
		},
		Verify:  classFFVerify,
		Verdict: func(counter byte, _ bool) []byte { return []byte{0x90, counter} },
		ChangeCode: func(card *virtual.Card, _, next []byte) []byte {
			if card.Name == "sle4428" {
				return Hex("FF D0 03 FD 03 FF %X", next)
			}
			return Hex("FF D2 00 01 03 %X", next)
		},
		Protect: func(address int, data []byte) []byte { return Hex("FF D1 %04X %02X %X", address, len(data), data) },
	},
	{
		Name: "omnikey",
		Select: func(card *virtual.Card) []byte {
			if !IsI2C(card) {
				return nil
			}
			t := eeprom(card)
			return Hex("FF 30 00 04 08 01 00 %02X %02X %08X", min(t.Page, 128), t.AddressBytes, t.Size)
		},
		Read: func(card *virtual.Card, address, n int) []byte {
			if IsI2C(card) || address>>16 > 0 {
				return Hex("FF 30 00 05 09 01 %08X %08X", address, n)
			}
			return Hex("FF B0 %04X %02X", address, n)
		},
		Write: func(card *virtual.Card, address int, data []byte) []byte {
			if IsI2C(card) || address>>16 > 0 {
				return Hex("FF 30 00 06 %02X 01 %08X %X", 5+len(data), address, data)
			}
			return Hex("FF D6 %04X %02X %X", address, len(data), data)
		},
		Verify:  classFFVerify,
		Verdict: partThreeVerdict,
		ChangeCode: func(_ *virtual.Card, old, next []byte) []byte {
			return Hex("FF 21 00 00 %02X %X %X", 2*len(old), old, next)
		},
		Protect: func(address int, data []byte) []byte {
			return Hex("FF 30 00 03 %02X 01 %08X %X", 5+len(data), address, data)
		},
	},
	{
		Name:   "interindustry",
		Select: func(*virtual.Card) []byte { return Hex("00 A4 00 00 02 3F 00") },
		Read: func(_ *virtual.Card, address, n int) []byte {
			if address>>16 > 0 {
				return nil
			}
			return Hex("00 B0 %04X %02X", address, n)
		},
		Write: func(_ *virtual.Card, address int, data []byte) []byte {
			if address>>16 > 0 {
				return nil
			}
			return Hex("00 D6 %04X %02X %X", address, len(data), data)
		},
		Verify:  func(code []byte) []byte { return Hex("00 20 00 00 %02X %X", len(code), code) },
		Verdict: partThreeVerdict,
		ChangeCode: func(_ *virtual.Card, old, next []byte) []byte {
			return Hex("00 24 00 00 %02X %X %X", 2*len(old), old, next)
		},
		Protect: func(int, []byte) []byte { return nil },
	},
}

// Reach reports whether a reader can read a card, and whether it can write it.
func Reach(reader string, card *virtual.Card) (reads, writes bool) {
	switch {
	case strings.HasPrefix(card.Name, "2wbp"):
		reads = strings.HasPrefix(reader, "ftdi")
		return reads, reads
	case strings.HasPrefix(reader, "au952") && IsI2C(card):
		return eeprom(card).AddressBytes == 1, false
	}
	return true, true
}

// HidesAcknowledges reports whether a reader returns FF, and no error, when an I2C chip does not acknowledge.
func HidesAcknowledges(m virtual.Model) bool {
	if strings.HasPrefix(m.Name, "acr") {
		return !m.Doubts.Has(doubt.ACSNackFails)
	}
	if m.Family == firmware.SCM || m.Family == firmware.UTrust {
		return !m.Doubts.Has(doubt.SCMNackFails) && !m.Doubts.Has(doubt.SCMNackBareStatus)
	}
	return m.Doubts.Has(doubt.OmnikeyNackSilent) || m.Doubts.Has(doubt.AU952xNackSilent)
}

// Session is a memory card in a reader, and a connection to it.
type Session struct {
	T
	Conn
	Reader *virtual.Reader
	Card   *virtual.Card
	ATR    []byte
	Dialect

	want State
}

// send transmits a command and checks its answer. It then calls effect to update the expected state, and checks that the chip holds
// exactly that. It does nothing for a nil command.
func (s *Session) send(command, answer []byte, effect func()) {
	s.Helper()
	if command == nil {
		return
	}
	Exchange(s, s.Conn, command, answer)
	if effect != nil {
		effect()
	}
	got := Peek(s.Reader, s.Card)
	if !bytes.Equal(got.Memory, s.want.Memory) || !slices.Equal(got.Locked, s.want.Locked) || !bytes.Equal(got.Security, s.want.Security) {
		s.Fatalf("after % .20X the chip does not hold what it should", command)
	}
	if len(got.Violations) > 0 {
		s.Fatalf("% .20X breaks the datasheet: %v", command, got.Violations)
	}
}

func (s *Session) setCounter(value byte) func() {
	return func() {
		if s.want.Security != nil {
			s.want.Security[0] = value
		} else {
			s.want.Memory[1021] = value
		}
	}
}

// Run tries every command of the dialect on the card, and checks the chip's memory after each.
func (s *Session) Run() {
	s.Helper()
	s.want = Peek(s.Reader, s.Card)
	size := UserSize(s.Card)
	reads, writes := Reach(s.Reader.Model.Name, s.Card)
	if !reads {
		s.refused()
		return
	}
	atr := Hex("3B 04 %X", s.want.Memory[:4])
	if IsI2C(s.Card) && !strings.HasSuffix(s.Card.Name, "-atr") {
		atr = Hex("3B 04 49 32 43 2E")
	}
	if !bytes.Equal(s.ATR, atr) {
		s.Fatalf("ATR % X, want % X", s.ATR, atr)
	}
	s.send(s.Select(s.Card), OK(nil), nil)
	for _, r := range [][2]int{{0, 128}, {size/2 - 9, 41}, {size - min(size, 250), min(size, 250)}} {
		s.send(s.Read(s.Card, r[0], r[1]), OK(s.want.Memory[r[0]:][:r[1]]), nil)
	}
	data := Random(7, 43)
	if !writes {
		s.send(s.Write(s.Card, 40, data), Hex("6A 81"), nil)
		return
	}
	if s.want.Code != nil {
		s.open(data)
	}
	for _, address := range []int{size/2 - 21, size - len(data)} {
		s.send(s.Write(s.Card, address, data), OK(nil), func() { copy(s.want.Memory[address:], data) })
		s.send(s.Read(s.Card, address, len(data)), OK(data), nil)
	}
	s.pastTheEnd()
	if !IsI2C(s.Card) {
		s.secure()
	}
}

func (s *Session) refused() {
	s.Helper()
	if command := s.Select(s.Card); command != nil {
		_, err := s.Transmit(command)
		Check(s, err)
	}
	// If the reader cannot even find the card's address width, the driver refuses with 69 85 for that reason.
	for _, command := range [][]byte{s.Read(s.Card, 300, 8), s.Write(s.Card, 300, []byte{1, 2})} {
		answer, err := s.Transmit(command)
		Check(s, err)
		if !bytes.Equal(answer, Hex("6A 81")) && (!IsI2C(s.Card) || !bytes.Equal(answer, Hex("69 85"))) {
			s.Fatalf("% X got % X, want a refusal", command, answer)
		}
		s.send(command, answer, nil)
	}
}

func (s *Session) open(data []byte) {
	s.Helper()
	full, code := s.want.Counter, bytes.Clone(s.want.Code)
	s.send(s.Write(s.Card, 40, data), Hex("69 82"), nil)
	s.send(s.Verify(append(bytes.Clone(code), 0)), Hex("67 00"), nil)
	s.send(s.Verify(make([]byte, len(code))), s.Verdict(full>>1, false), s.setCounter(full>>1))
	s.send(s.Verify(code), s.Verdict(full, true), s.setCounter(full))
}

func (s *Session) pastTheEnd() {
	s.Helper()
	size, status := len(s.want.Memory), "6A 82"
	// If the firmware does not report acknowledges, the driver finds the end of some I2C cards only when a write past it fails.
	blind := HidesAcknowledges(s.Reader.Model) && IsI2C(s.Card) && !strings.HasSuffix(s.Card.Name, "-atr")
	if blind && s.Name != "omnikey" && slices.Contains([]int{256, 512, 1024, 65536}, size) {
		status = "65 81"
	}
	s.send(s.Write(s.Card, size-2, []byte{1, 2, 3, 4}), Hex("%s", status), nil)
	if s.Card.Name == "sle4428" {
		s.send(s.Write(s.Card, 1020, []byte{1, 2}), Hex("69 85"), nil)
	}
}

func (s *Session) secure() {
	s.Helper()
	s.send(s.Write(s.Card, 2, []byte{0, 0, 0}), Hex("69 85"), nil)
	unit := 1
	if s.Card.Name == "2wbp-wide" {
		unit = 2
	}
	if protect := s.Protect(16, s.want.Memory[16:20]); protect != nil {
		s.send(protect, OK(nil), func() { copy(s.want.Locked[16/unit:20/unit], []bool{true, true, true, true}) })
		s.send(s.Write(s.Card, 14, []byte{1, 2, ^s.want.Memory[16]}), Hex("65 81"), nil)
		s.send(Hex("FF B2 00 00 04"), Hex("FF FF F0 FF 90 00"), nil)
		s.send(Hex("FF 3A 00 0F 06"), Hex("00 01 01 01 01 00 90 00"), nil)
	}
	if s.want.Code != nil {
		next := Random(9, len(s.want.Code))
		s.send(s.ChangeCode(s.Card, s.want.Code, next), OK(nil), func() { copy(s.want.Code, next) })
		s.send(s.Verify(next), s.Verdict(s.want.Counter, true), nil)
	}
}

// FirmwareVerifies reports whether a reader's firmware presents codes by itself. Such firmware reads the error counter only once,
// and writes back a value that it derives from that read.
func FirmwareVerifies(reader string) bool {
	return strings.HasPrefix(reader, "acr") || strings.HasPrefix(reader, "omnikey")
}
