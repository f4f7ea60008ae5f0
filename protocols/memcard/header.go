package memcard

// Bus is a synchronous transmission protocol. Its value is the protocol type S in the header's first byte, H1.
type Bus uint8

// The buses.
const (
	UnknownBus Bus = 0
	I2C        Bus = 8  // SDAP
	ThreeWire  Bus = 9  // 3WBP
	TwoWire    Bus = 10 // 2WBP
	// Serial is for chips that have no commands, only an address counter. No header names it.
	Serial Bus = 0x80
)

// String returns the bus's usual name.
func (b Bus) String() string {
	switch b {
	case I2C:
		return "I2C"
	case ThreeWire:
		return "3-wire"
	case TwoWire:
		return "2-wire"
	case Serial:
		return "bit-serial"
	default:
		return "unknown"
	}
}

// Header is a card's first four bytes, which the MKT calls H1 to H4. A 2-wire or 3-wire card sends them as its answer
// to reset.
type Header [4]byte

// Headers that stand for a card that has sent none.
var (
	// NoHeader is what a silent card seems to send.
	NoHeader = Header{0xFF, 0xFF, 0xFF, 0xFF}
	// I2CHeader is what readers make up for an I2C card with no header of its own.
	I2CHeader = Header{'I', '2', 'C', '.'}
)

// ATR wraps the header as PC/SC applications expect it: a T=0 ATR with four historical bytes.
func (h Header) ATR() []byte { return append([]byte{0x3B, 0x04}, h[:]...) }

// HeaderOf is the reverse of Header.ATR.
func HeaderOf(atr []byte) (h Header, ok bool) {
	if len(atr) != 6 || atr[0] != 0x3B || atr[1] != 0x04 {
		return h, false
	}
	return Header(atr[2:]), true
}

// Bus returns the bus that H1 names.
func (h Header) Bus() Bus {
	if h[0] == 0xB4 && h[1] == 0x23 { // a variant of the SLE5528
		return ThreeWire
	}
	// Bit 4 of H1 (0x08) is reserved, and values whose two lowest bits are 00 are reserved for ISO.
	if bus := Bus(h[0] >> 4); bus >= I2C && bus <= TwoWire && h[0]&0x08 == 0 && h[0]&0x03 != 0 {
		return bus
	}
	return UnknownBus
}

// DescribesEEPROM reports whether h is a valid header of an I2C card. Most such cards hold ordinary data in their first
// bytes, so H1, H2 and H3 must all be right.
func (h Header) DescribesEEPROM() bool {
	return h[0] == 0x82 && h[2] == 0x10 && h.UnitBits() == 8 && h.Units() != 0
}

// Suits reports whether readers would take a card with this header for one of type t.
func (h Header) Suits(t Type) bool {
	if t.Bus == I2C {
		return h.DescribesEEPROM() && h.Units() == t.Size
	}
	sameUnits := h.UnitBits() == 8*max(t.UnitBytes, 1) && h.Units()*h.UnitBits() == 8*t.Size
	return h.Bus() == t.Bus && sameUnits && h.CountedReads() == t.CountedReads
}

// Units returns the number of data units that H2 states, or 0 if it states none.
func (h Header) Units() int {
	if n := h[1] >> 3 & 0x0F; n != 0 && n != 0x0F {
		return 64 << n
	}
	return 0
}

// UnitBits returns the size of a data unit in bits, as H2 states it.
func (h Header) UnitBits() int { return 1 << (h[1] & 7) }

// CountedReads reports whether a read command carries a count (the MKT's type 2), instead of running to the end of the
// memory.
func (h Header) CountedReads() bool { return h[1]&0x80 != 0 }

// Directory returns the address of the DIR data section, if H3 and H4 give one.
func (h Header) Directory() (address int, ok bool) {
	address = int(h[3] & 0x7F)
	return address, h[2] == 0x10 && h[3]&0x80 != 0 && address >= len(h)
}
