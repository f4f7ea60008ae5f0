package sections

import (
	"encoding/binary"
	"slices"
)

// PlainData is the tag of an application whose data has no TLV structure.
const PlainData = tagPlainData

// Encode returns a data object.
func Encode(tag uint16, value []byte) []byte {
	var head []byte
	if tag > 0xFF {
		head = append(head, byte(tag>>8))
	}
	head = append(head, byte(tag))
	count := Size(len(value)) - len(value) - 2
	if count == 0 {
		return slices.Concat(head, []byte{byte(len(value))}, value)
	}
	head = append(head, 0x80|byte(count))
	for i := count - 1; i >= 0; i-- {
		head = append(head, byte(len(value)>>(8*i)))
	}
	return append(head, value...)
}

// Size returns the size of an object with a one-byte tag and a value of length bytes.
func Size(length int) int {
	size := 2 + length
	if length >= 0x80 {
		for rest := length; rest > 0; rest >>= 8 {
			size++
		}
	}
	return size
}

// Room returns the longest value that such an object can have within size bytes.
func Room(size int) int {
	length := max(size, 0)
	for length > 0 && Size(length) > size {
		length--
	}
	return length
}

func (a Application) fields() []byte {
	fields := Encode(tagAID, a.AID)
	if len(a.Label) > 0 {
		fields = append(fields, Encode(tagLabel, a.Label)...)
	}
	if len(a.Discretionary) > 0 {
		fields = append(fields, Encode(tagDiscretionary, a.Discretionary)...)
	}
	return append(fields, a.otherFields...)
}

// EncodeOnly returns the DIR of a card with one application, whose data must follow it. It is padded within to at least size bytes.
func EncodeOnly(a Application, size int) []byte {
	fields := a.fields()
	return Encode(tagApplication, append(fields, make([]byte, max(Room(size)-len(fields), 0))...))
}

// EncodeDirectory returns the DIR of a card with several applications, each at its Data.Start.
// Paths have one byte, or if wide two; and more where the address needs it.
func EncodeDirectory(applications []Application, wide bool) []byte {
	var templates []byte
	for _, a := range applications {
		path := binary.BigEndian.AppendUint32(nil, uint32(a.Data.Start))
		for path[0] == 0 && (len(path) > 2 || (len(path) == 2 && !wide)) {
			path = path[1:]
		}
		templates = slices.Concat(templates, Encode(tagApplication, append(a.fields(), Encode(tagPath, path)...)), a.neighbours)
	}
	return Encode(tagSequence, templates)
}
