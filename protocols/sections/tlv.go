package sections

import (
	"errors"
	"fmt"
)

// ErrMalformed reports bytes that are not the BER-TLV object they should be.
var ErrMalformed = errors.New("malformed data object")

// maxHead is the longest tag and length with which a data section can start.
const maxHead = 1 + 5

// Object is a BER-TLV data object.
type Object struct {
	Tag   uint16 // as Head gives it
	Value []byte
}

// Head decodes the tag and the length at the start of data. size is the number of bytes that they take, and length is
// that of the value. For a tag of more than two bytes it returns the first two, which cannot equal any shorter tag.
func Head(data []byte) (tag uint16, size, length int, err error) {
	if len(data) < 2 || data[0] == 0x00 || data[0] == 0xFF {
		return 0, 0, 0, fmt.Errorf("%w: no tag", ErrMalformed)
	}
	tag, size = uint16(data[0]), 1
	if tag&0x1F == 0x1F {
		tag, size = tag<<8|uint16(data[1]), 2
		for size < len(data) && data[size-1]&0x80 != 0 {
			size++
		}
	}
	if len(data) <= size {
		return 0, 0, 0, fmt.Errorf("%w: tag %02X has no length", ErrMalformed, tag)
	}
	first := int(data[size])
	size++
	if first < 0x80 {
		return tag, size, first, nil
	}
	count := first & 0x7F
	if count == 0 || count > 4 || len(data) < size+count || (count == 4 && data[size] != 0) {
		return 0, 0, 0, fmt.Errorf("%w: tag %02X has an invalid length", ErrMalformed, tag)
	}
	for _, b := range data[size : size+count] {
		length = length<<8 | int(b)
	}
	return tag, size + count, length, nil
}

// Objects decodes a series of objects, and skips 00 and FF padding. The values are slices of data, not copies.
func Objects(data []byte) ([]Object, error) {
	var objects []Object
	err := eachObject(data, func(o Object, _ []byte) { objects = append(objects, o) })
	if err != nil {
		return nil, err
	}
	return objects, nil
}

// eachObject calls f for each object in data. encoded is the whole object, with its tag and length.
func eachObject(data []byte, f func(o Object, encoded []byte)) error {
	for len(data) > 0 {
		if data[0] == 0x00 || data[0] == 0xFF {
			data = data[1:]
			continue
		}
		tag, size, length, err := Head(data)
		if err != nil {
			return err
		}
		if size+length > len(data) {
			return fmt.Errorf("%w: tag %02X claims %d bytes, but %d are left", ErrMalformed, tag, length, len(data)-size)
		}
		f(Object{Tag: tag, Value: data[size : size+length]}, data[:size+length])
		data = data[size+length:]
	}
	return nil
}

// Find returns the value of the first object with the tag, or nil.
func Find(objects []Object, tag uint16) []byte {
	for _, o := range objects {
		if o.Tag == tag {
			return o.Value
		}
	}
	return nil
}
