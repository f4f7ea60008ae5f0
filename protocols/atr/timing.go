package atr

import (
	"fmt"
	"time"
)

// Speed is a pair of codes for F and D, as in TA1 and PPS1.
type Speed uint8

// DefaultSpeed is F = 372, D = 1.
const DefaultSpeed Speed = 0x11

// Tables 7 and 8 of ISO/IEC 7816-3; zero marks a reserved code.
var (
	factorF = [16]int{372, 372, 558, 744, 1116, 1488, 1860, 0, 0, 512, 768, 1024, 1536, 2048}
	factorD = [16]int{0, 1, 2, 4, 8, 16, 32, 64, 12, 20}
)

// F returns the clock rate conversion integer, or 0 for a reserved code.
func (s Speed) F() int { return factorF[s>>4] }

// D returns the baud rate adjustment integer, or 0 for a reserved code.
func (s Speed) D() int { return factorD[s&0x0F] }

// Valid reports that neither code is reserved.
func (s Speed) Valid() bool { return s.F() != 0 && s.D() != 0 }

// IsDefault reports whether s gives the same bit duration as DefaultSpeed.
func (s Speed) IsDefault() bool { return s.Valid() && s.F() == 372*s.D() }

// Rate returns the bits per second at a clock given in kHz, or 0 for a reserved code.
func (s Speed) Rate(clockKHz int) int {
	if !s.Valid() {
		return 0
	}
	return int(int64(clockKHz) * 1000 * int64(s.D()) / int64(s.F()))
}

// String gives F and D.
func (s Speed) String() string {
	if !s.Valid() {
		return fmt.Sprintf("reserved code %02X", uint8(s))
	}
	return fmt.Sprintf("F=%d D=%d", s.F(), s.D())
}

// ETU returns the elementary time unit, which is the duration of one bit. Reserved codes count as the default speed.
func (s Speed) ETU(clockKHz int) time.Duration {
	if !s.Valid() {
		s = DefaultSpeed
	}
	return cycles(int64(s.F()), clockKHz) / time.Duration(s.D())
}

// WaitingTime returns WT of T=0: how long the card may be silent before a character (10.2).
func (a ATR) WaitingTime(clockKHz int) time.Duration {
	return cycles(int64(a.WaitingInteger)*960*int64(max(a.Speed.F(), DefaultSpeed.F())), clockKHz)
}

// BlockWaitingTime returns BWT of T=1 at the speed in use (11.4.3).
func (a ATR) BlockWaitingTime(s Speed, clockKHz int) time.Duration {
	return 11*s.ETU(clockKHz) + cycles(960*372<<a.BWI, clockKHz)
}

// CharacterWaitingTime returns CWT of T=1 at the speed in use (11.4.3).
func (a ATR) CharacterWaitingTime(s Speed, clockKHz int) time.Duration {
	return (11 + 1<<a.CWI) * s.ETU(clockKHz)
}

func cycles(n int64, clockKHz int) time.Duration {
	return time.Duration(n) * time.Millisecond / time.Duration(max(clockKHz, 1))
}
