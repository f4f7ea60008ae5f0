package sections

import (
	"encoding/binary"
	"slices"
)

// PlainData is the tag of an application whose data has no TLV structure.
const PlainData = tagPlainData

// Encode returns the BER-TLV encoding of a data object.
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

// Room returns the length of the longest value that fits into an object of size bytes with a one-byte tag.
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

// EncodeOnly returns the DIR of a card with only one application. The application's data must follow the DIR directly.
// If the DIR would be shorter than size bytes, zeros are added inside it as padding.
func EncodeOnly(a Application, size int) []byte {
	fields := a.fields()
	return Encode(tagApplication, append(fields, make([]byte, max(Room(size)-len(fields), 0))...))
}

// EncodeDirectory returns the DIR of a card with several applications. The path of each is its Data.Start. A path has
// at least one byte, or at least two if wide is set, and more if the address needs them.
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
