// Package atr reads the answer to reset of a processor card (ISO/IEC 7816-3, clause 8).
package atr

import (
	"errors"
	"fmt"
	"slices"
)

// MaxLength is the size of the longest ATR.
const MaxLength = 33

// Errors of Parse.
var (
	ErrConvention = errors.New("ATR starts with neither 3B nor 3F")
	ErrTruncated  = errors.New("ATR is cut short")
	ErrTooLong    = errors.New("ATR is longer than 33 bytes")
)

// Protocol is a protocol type T.
type Protocol uint8

// The two transmission protocols of the standard.
const (
	T0 Protocol = 0
	T1 Protocol = 1

	global Protocol = 15 // T=15 is not a protocol: it announces more global interface bytes
)

// String gives the usual "T=n".
func (p Protocol) String() string { return fmt.Sprintf("T=%d", uint8(p)) }

// Class is a set of supply voltage classes.
type Class uint8

// Supply voltage classes, with the bits they have in the ATR.
const (
	ClassA Class = 1 << iota // 5 V
	ClassB                   // 3 V
	ClassC                   // 1.8 V
)

// Flaw is a departure from the standard that leaves the card usable.
type Flaw string

// Flaws that real cards have.
const (
	ShortHistory  Flaw = "fewer historical bytes than announced"
	MissingCheck  Flaw = "TCK is missing"
	WrongCheck    Flaw = "TCK is wrong"
	TrailingBytes Flaw = "bytes follow the end"
	ReservedValue Flaw = "a reserved value was replaced by a safe one"
)

// ATR is a decoded answer to reset. Where the card leaves a byte out, the field has the standard's default value.
type ATR struct {
	Inverse   bool       // TS: inverse convention
	Protocols []Protocol // in the order offered, without T=15; never empty
	Speed     Speed      // TA1: F and D; may hold reserved codes
	GuardTime uint8      // TC1: the extra guard time N

	Specific     bool     // TA2 is present, so the card is in specific mode and takes no PPS
	Fixed        Protocol // TA2: the protocol of the specific mode
	Implicit     bool     // TA2: the speed is not the one in TA1
	Unchangeable bool     // TA2: a warm reset will not leave the specific mode

	WaitingInteger uint8 // TC2: WI, for T=0

	IFSC     int   // first TA for T=1
	BWI, CWI uint8 // first TB for T=1
	CRC      bool  // first TC for T=1

	Classes   Class // first TA for T=15; 0 when not stated
	ClockStop uint8 // first TA for T=15: X

	Historical []byte
	Flaws      []Flaw
}

// Parse decodes an ATR whose bytes are already in the direct convention, as readers deliver them. It fails only if the
// card's parameters cannot be worked out. Lesser departures from the standard are listed in Flaws.
func Parse(raw []byte) (ATR, error) {
	switch {
	case len(raw) < 2:
		return ATR{}, fmt.Errorf("%w: %d bytes", ErrTruncated, len(raw))
	case len(raw) > MaxLength:
		return ATR{}, ErrTooLong
	case raw[0] != 0x3B && raw[0] != 0x3F:
		return ATR{}, fmt.Errorf("%w: %02X", ErrConvention, raw[0])
	}
	p := parser{ATR: ATR{Inverse: raw[0] == 0x3F, Speed: DefaultSpeed, WaitingInteger: 10, IFSC: 32, BWI: 4, CWI: 13}}
	rest, err := p.interfaceBytes(raw[1:])
	if err != nil {
		return ATR{}, err
	}
	if len(p.Protocols) == 0 {
		p.Protocols = []Protocol{T0}
	}
	p.ending(raw, rest)
	return p.ATR, nil
}

// Offers reports whether the card can be used with p after this ATR.
func (a ATR) Offers(p Protocol) bool {
	if a.Specific {
		return p == a.Fixed
	}
	return slices.Contains(a.Protocols, p)
}

// Default returns the protocol that applies when no PPS is sent.
func (a ATR) Default() Protocol {
	if a.Specific {
		return a.Fixed
	}
	return a.Protocols[0]
}

// InitialSpeed returns the speed that applies when no PPS is sent.
func (a ATR) InitialSpeed() Speed {
	if a.Specific {
		return a.Speed
	}
	return DefaultSpeed
}

// letter says whether an interface byte is the TA, TB or TC of its group.
type letter uint8

const (
	ta letter = iota
	tb
	tc
)

type parser struct {
	ATR
	needsCheck bool
	seen       [16][3]bool // only the first TA, TB and TC for a protocol count
}

// interfaceBytes parses the format byte T0 and all interface bytes. It returns the bytes that follow them.
func (p *parser) interfaceBytes(raw []byte) ([]byte, error) {
	for group := 1; ; group++ {
		indicator := raw[0]
		raw = raw[1:]
		protocol := Protocol(indicator & 0x0F)
		if group > 1 {
			p.offer(protocol)
		}
		for l := ta; l <= tc; l++ {
			if indicator&(0x10<<l) == 0 {
				continue
			}
			if len(raw) == 0 {
				return nil, fmt.Errorf("%w: T%c%d is missing", ErrTruncated, 'A'+rune(l), group)
			}
			if group <= 2 {
				p.globalByte(group, l, raw[0])
			} else if !p.seen[protocol][l] {
				p.seen[protocol][l] = true
				p.protocolByte(protocol, l, raw[0])
			}
			raw = raw[1:]
		}
		if indicator&0x80 == 0 {
			return raw, nil
		}
		if len(raw) == 0 {
			return nil, fmt.Errorf("%w: TD%d is missing", ErrTruncated, group)
		}
	}
}

func (p *parser) offer(protocol Protocol) {
	p.needsCheck = p.needsCheck || protocol != T0
	if protocol != global && !slices.Contains(p.Protocols, protocol) {
		p.Protocols = append(p.Protocols, protocol)
	}
}

// globalByte handles an interface byte of the first two groups. It ignores TB1 and TB2, which older cards used to ask
// for a programming voltage that no reader supplies.
func (p *parser) globalByte(group int, l letter, b byte) {
	switch {
	case group == 1 && l == ta:
		p.Speed = Speed(b)
	case group == 1 && l == tc:
		p.GuardTime = b
	case group == 2 && l == ta:
		p.Specific, p.Fixed = true, Protocol(b&0x0F)
		p.Implicit, p.Unchangeable = b&0x10 != 0, b&0x80 != 0
	case group == 2 && l == tc && b == 0:
		p.flaw(ReservedValue)
	case group == 2 && l == tc:
		p.WaitingInteger = b
	}
}

func (p *parser) protocolByte(protocol Protocol, l letter, b byte) {
	switch {
	case protocol == global && l == ta:
		p.Classes, p.ClockStop = Class(b)&(ClassA|ClassB|ClassC), b>>6
	case protocol != T1:
	case l == ta && b == 0:
		p.flaw(ReservedValue)
	case l == ta:
		p.IFSC = min(int(b), 254)
		if b == 0xFF {
			p.flaw(ReservedValue)
		}
	case l == tb:
		p.BWI, p.CWI = min(b>>4, 9), b&0x0F
		if b>>4 > 9 {
			p.flaw(ReservedValue)
		}
	case l == tc:
		p.CRC = b&1 != 0
	}
}

// ending reads the historical bytes and TCK. No parameter depends on them, so their faults are only noted.
func (p *parser) ending(raw, rest []byte) {
	count := int(raw[1] & 0x0F)
	if len(rest) < count {
		p.Historical = slices.Clone(rest)
		p.flaw(ShortHistory)
		if p.needsCheck {
			p.flaw(MissingCheck)
		}
		return
	}
	p.Historical, rest = slices.Clone(rest[:count]), rest[count:]
	if p.needsCheck {
		if len(rest) == 0 {
			p.flaw(MissingCheck)
			return
		}
		rest = rest[1:]
		var sum byte
		for _, b := range raw[1 : len(raw)-len(rest)] {
			sum ^= b
		}
		if sum != 0 {
			p.flaw(WrongCheck)
		}
	}
	if len(rest) > 0 {
		p.flaw(TrailingBytes)
	}
}

func (p *parser) flaw(f Flaw) {
	if !slices.Contains(p.Flaws, f) {
		p.Flaws = append(p.Flaws, f)
	}
}
