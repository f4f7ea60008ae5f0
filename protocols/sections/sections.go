// Package sections finds the data sections of a memory card (MKT part 5):
// ATR data, DIR, and each application's data and extension area.
package sections

import (
	"errors"

	"ifdmct/protocols/memcard"
)

const (
	tagSequence      = 0x30
	tagPlainData     = 0x40
	tagManufacturer  = 0x46
	tagAID           = 0x4F
	tagLabel         = 0x50
	tagPath          = 0x51
	tagDiscretionary = 0x53
	tagDataTemplate  = 0x60
	tagApplication   = 0x61

	maxDirectory = 4096 // bounds what a damaged length can make us read
)

// Range is a part of a card's memory. The zero value stands for a missing section.
type Range struct{ Start, Size int }

// End returns the address after the range.
func (r Range) End() int { return r.Start + r.Size }

// Contains reports whether an address lies in the range.
func (r Range) Contains(address int) bool { return address >= r.Start && address < r.End() }

// Manufacturer is the manufacturer data object. The last two fields are optional.
type Manufacturer struct {
	ChipMaker byte   // ICM
	ChipType  byte   // ICT
	CardMaker []byte // ICCF
	Serial    []byte // ICCSN
}

// Application is one entry of the DIR.
type Application struct {
	AID, Label, Discretionary []byte

	Data      Range // the object 40 or 60, with its tag and length
	Extension Range // from there to the next section, or the end of memory

	start int
}

// Layout is what a card's memory holds. A blank card has no Directory and no Applications.
type Layout struct {
	Header       memcard.Header
	ATRData      Range
	Manufacturer *Manufacturer
	Directory    Range
	Applications []Application
}

// Memory reads n bytes of a card.
type Memory func(address, n int) ([]byte, error)

// Read finds the sections of a card with size bytes. A section that is missing
// or damaged is left out; only an error of memory is an error.
func Read(memory Memory, size int) (Layout, error) {
	var l Layout
	if size < len(l.Header) {
		return l, nil
	}
	header, err := memory(0, len(l.Header))
	if err != nil {
		return l, err
	}
	l.Header = memcard.Header(header)
	directory, ok := l.Header.Directory()
	if !ok || directory >= size {
		return l, nil
	}
	c := card{memory: memory, size: size}
	if directory > len(header) {
		l.ATRData = Range{Start: len(header), Size: directory - len(header)}
		data, err := memory(l.ATRData.Start, l.ATRData.Size)
		if err != nil {
			return l, err
		}
		l.Manufacturer = manufacturer(data)
	}
	if err := c.readDirectory(&l, directory); err != nil && !errors.Is(err, ErrMalformed) {
		return l, err
	}
	return l, nil
}

func manufacturer(data []byte) *Manufacturer {
	tag, head, length, err := Head(data)
	switch {
	case len(data) >= 4 && data[0] == 0xFF && data[1] == 0xFF && data[2] != 0xFF:
		// Blanks are sold with the chip's two bytes in place, but no tag or length.
		return &Manufacturer{ChipMaker: data[2], ChipType: data[3]}
	case err != nil || tag != tagManufacturer || length < 2 || head+length > len(data):
		return nil
	}
	value := data[head : head+length]
	serial := min(len(value), 7)
	return &Manufacturer{ChipMaker: value[0], ChipType: value[1], CardMaker: value[2:serial], Serial: value[serial:]}
}

type card struct {
	memory Memory
	size   int
}

// object returns the tag and extent of the object at an address, and the size of its head.
func (c card) object(address int) (tag uint16, r Range, head int, err error) {
	if address >= c.size {
		return 0, r, 0, ErrMalformed
	}
	data, err := c.memory(address, min(maxHead, c.size-address))
	if err != nil {
		return 0, r, 0, err
	}
	tag, head, length, err := Head(data)
	if err != nil || address+head+length > c.size {
		return 0, r, 0, ErrMalformed
	}
	return tag, Range{Start: address, Size: head + length}, head, nil
}

func (c card) readDirectory(l *Layout, address int) error {
	tag, directory, head, err := c.object(address)
	if err != nil {
		return err
	}
	if (tag != tagAID && tag != tagApplication && tag != tagSequence) || directory.Size == head || directory.Size > maxDirectory {
		return ErrMalformed
	}
	value, err := c.memory(address+head, directory.Size-head)
	if err != nil {
		return err
	}
	applications, err := entries(tag, value, directory.End())
	if err != nil {
		return err
	}
	for i := range applications {
		if err := c.locate(&applications[i], applications, directory); err != nil {
			return err
		}
	}
	l.Directory, l.Applications = directory, applications
	return nil
}

// entries decodes the three forms of DIR (clause 7). With one application, its data starts at next.
func entries(tag uint16, value []byte, next int) ([]Application, error) {
	templates := []Object{{Tag: tag, Value: value}}
	switch tag {
	case tagAID:
		return []Application{{AID: value, start: next}}, nil
	case tagSequence:
		var err error
		templates, err = Objects(value)
		if err != nil {
			return nil, err
		}
	}
	var applications []Application
	for _, template := range templates {
		fields, err := Objects(template.Value)
		if template.Tag != tagApplication || err != nil || Find(fields, tagAID) == nil {
			continue
		}
		a := Application{AID: Find(fields, tagAID), Label: Find(fields, tagLabel), Discretionary: Find(fields, tagDiscretionary)}
		a.start = next
		if tag == tagSequence {
			a.start = pathAddress(Find(fields, tagPath))
		}
		applications = append(applications, a)
	}
	return applications, nil
}

// pathAddress reads a path as a physical address; of a longer path, the last two bytes.
func pathAddress(path []byte) (address int) {
	for _, b := range path[max(len(path)-2, 0):] {
		address = address<<8 | int(b)
	}
	return address
}

// locate fills in an application's ranges, if a sound data object lies where the DIR points.
func (c card) locate(a *Application, all []Application, directory Range) error {
	limit := c.size
	for _, other := range all {
		if other.start > a.start {
			limit = min(limit, other.start)
		}
	}
	tag, data, _, err := c.object(a.start)
	if err != nil && !errors.Is(err, ErrMalformed) {
		return err
	}
	if (tag == tagPlainData || tag == tagDataTemplate) && a.start >= directory.End() && data.End() <= limit {
		a.Data, a.Extension = data, Range{Start: data.End(), Size: limit - data.End()}
	}
	return nil
}
