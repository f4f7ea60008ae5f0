package memcard

import (
	"fmt"
	"strings"
)

// Type describes a kind of card.
type Type struct {
	Name string
	Bus  Bus
	Size int // in bytes

	AddressBytes int  // in a 2-wire or I2C command, apart from the I2C device byte
	UnitBytes    int  // size of a 2-wire data unit
	CountedReads bool // a 2-wire read command carries a count (the MKT's type 2)
	Page         int  // I2C page size

	CodeBytes int // 0 for a card without a code
}

// Addresses of the error counter and the code in the memory of an SLE4428.
const (
	ThreeWireCounter = 1021
	ThreeWireCode    = 1022
)

// The 2-wire and 3-wire chips.
var (
	SLE4432 = Type{Name: "sle4432", Bus: TwoWire, Size: 256, AddressBytes: 1, UnitBytes: 1}
	SLE4442 = Type{Name: "sle4442", Bus: TwoWire, Size: 256, AddressBytes: 1, UnitBytes: 1, CodeBytes: 3}
	SLE4418 = Type{Name: "sle4418", Bus: ThreeWire, Size: 1024}
	SLE4428 = Type{Name: "sle4428", Bus: ThreeWire, Size: 1024, CodeBytes: 2}
)

// The bit-serial chips, whose bits are packed into bytes lowest bit first. Only the first 13 bytes of a phone card
// (SLE4406, SLE4436) are known.
var (
	AT88SC102 = Type{Name: "at88sc102", Bus: Serial, Size: 196, CodeBytes: 2}
	SLE4406   = Type{Name: "sle4406", Bus: Serial, Size: 13}
	SLE4436   = Type{Name: "sle4436", Bus: Serial, Size: 13}
)

// EEPROM returns the 24Cxx chip of the given size in bytes.
func EEPROM(size int) Type {
	t := Type{Name: fmt.Sprintf("24c%02d", size/128), Bus: I2C, Size: size, AddressBytes: 2}
	switch {
	case size <= 256:
		t.AddressBytes, t.Page = 1, 8
	case size <= 2048:
		t.AddressBytes, t.Page = 1, 16
	case size <= 8192:
		t.Page = 32
	case size <= 32768:
		t.Page = 64
	default:
		t.Page = size / 512
	}
	return t
}

// Types returns every type that has a name of its own.
func Types() []Type {
	types := []Type{SLE4432, SLE4442, SLE4418, SLE4428}
	for size := 128; size <= 128<<10; size *= 2 {
		types = append(types, EEPROM(size))
	}
	return append(types, AT88SC102, SLE4406, SLE4436)
}

// TypeNamed looks a type up by its name, in upper or lower case. An SLE55xx name gives the matching SLE44xx type.
func TypeNamed(name string) (Type, bool) {
	name = strings.TrimPrefix(strings.Replace(strings.ToLower(name), "sle55", "sle44", 1), "at")
	for _, t := range Types() {
		if strings.TrimPrefix(t.Name, "at") == name {
			return t, true
		}
	}
	return Type{}, false
}

// FullCounter returns the error counter of a card with all its tries, or 0 if it has no code.
func (t Type) FullCounter() Counter {
	switch {
	case t.CodeBytes == 0:
		return 0
	case t.Bus == ThreeWire:
		return 0xFF
	case t.Bus == Serial:
		return 0x0F
	}
	return 0x07
}

// Protectable returns how many bytes, from address 0, have a protection bit.
func (t Type) Protectable() int {
	switch t.Bus {
	case TwoWire:
		return min(32*t.UnitBytes, t.Size)
	case ThreeWire:
		return t.Size
	default:
		return 0
	}
}

// UserSize returns the size without an SLE4428's counter and code, which are the last bytes of its memory.
func (t Type) UserSize() int {
	if t.Bus == ThreeWire && t.CodeBytes != 0 {
		return ThreeWireCounter
	}
	return t.Size
}

// CheckPlain returns ErrUnsupported for a type that a reader's usual firmware cannot drive. That is a bit-serial card,
// or a 2-wire card whose commands differ from the three-byte commands of an SLE4442.
func (t Type) CheckPlain() error {
	if t.Bus == Serial {
		return fmt.Errorf("%w: this reader has no known way to use an %s", ErrUnsupported, t.Name)
	}
	if t.Bus == TwoWire && (t.AddressBytes != 1 || t.UnitBytes != 1 || t.CountedReads) {
		return fmt.Errorf("%w: the reader's firmware sends only the 2-wire commands of an SLE4442", ErrUnsupported)
	}
	return nil
}
