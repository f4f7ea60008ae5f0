// Package sections finds the data sections of a memory card, as MKT part 5 defines them. In order of address, they are:
//   - the ATR data, which follows the header and names the manufacturer;
//   - the DIR, which lists the card's applications;
//   - each application's data, followed by its extension area, into which that data can grow.
//
// [Read] finds the sections. The Encode functions build a new DIR.
package sections

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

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

	Data      Range // the data object, including its tag (40, 60 or 30) and length
	Extension Range // from the end of Data to the next section, or to the end of memory

	start int
	// The DIR's other objects are kept as they are stored, so that encoding the DIR again loses nothing.
	otherFields []byte // in this entry
	neighbours  []byte // objects that stand beside the entries
}

// Layout is what a card's memory holds. A blank card has no Directory and no Applications.
type Layout struct {
	Header       memcard.Header
	ATRData      Range
	Manufacturer *Manufacturer
	Directory    Range
	Applications []Application
	// Fault is the first damage that was found in the DIR, or in what it points to. It is nil on a blank card.
	Fault error
}

// Memory reads n bytes of a card.
type Memory func(address, n int) ([]byte, error)

// Read finds the sections of a card that has size bytes. A section that is missing or damaged is left out, and
// Layout.Fault describes the first damage. Read itself returns an error only if memory does.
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
	if !ok {
		return l, nil
	}
	if directory >= size {
		l.Fault = faultf("the header puts the DIR at 0x%02X, past the end of the card", directory)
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
	return l, l.note(c.readDirectory(&l, directory))
}

// fault is an error that matches ErrMalformed, but has a message of its own.
type fault string

func faultf(format string, arguments ...any) error { return fault(fmt.Sprintf(format, arguments...)) }

func (f fault) Error() string { return string(f) }
func (f fault) Unwrap() error { return ErrMalformed }

// note records an ErrMalformed in l.Fault, unless there is one already, and returns nil. It returns any other error
// unchanged.
func (l *Layout) note(err error) error {
	if !errors.Is(err, ErrMalformed) {
		return err
	}
	if l.Fault == nil {
		l.Fault = err
	}
	return nil
}

func manufacturer(data []byte) *Manufacturer {
	if tag, head, length, err := Head(data); err == nil && tag == tagSequence && head+length <= len(data) { // clause 4.2
		objects, _ := Objects(data[head : head+length]) // a damaged sequence gives no objects
		data = Encode(tagManufacturer, Find(objects, tagManufacturer))
	}
	tag, head, length, err := Head(data)
	switch {
	case len(data) >= 4 && data[0] == 0xFF && data[1] == 0xFF && data[2] != 0xFF:
		// Blank cards are sold with the chip's maker and type in place, but with no tag or length before them.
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

var errNothing = errors.New("nothing is stored there")

// object returns the range of the object at an address, and the size of its tag and length. The object must have one of
// the given tags. what names it in errors.
func (c card) object(what string, address int, tags ...byte) (tag uint16, r Range, head int, err error) {
	if address >= c.size {
		return 0, r, 0, faultf("%s would start at 0x%02X, past the end of the card", what, address)
	}
	data, err := c.memory(address, min(maxHead, c.size-address))
	if err != nil {
		return 0, r, 0, err
	}
	tag, head, length, err := Head(data)
	switch {
	case data[0] == 0x00 || data[0] == 0xFF:
		return 0, r, 0, errNothing
	case !slices.Contains(tags, data[0]):
		return 0, r, 0, faultf("%s at 0x%02X starts with %02X, but should start with one of the tags % X", what, address, data[0], tags)
	case err != nil:
		return 0, r, 0, faultf("%s at 0x%02X has no valid length", what, address)
	case address+head+length > c.size:
		return 0, r, 0, faultf("%s at 0x%02X claims %d bytes, which run past the end of the card", what, address, length)
	}
	return tag, Range{Start: address, Size: head + length}, head, nil
}

func (c card) readDirectory(l *Layout, address int) error {
	tag, directory, head, err := c.object("the DIR", address, tagAID, tagApplication, tagSequence)
	switch {
	case errors.Is(err, errNothing):
		return nil
	case err != nil:
		return err
	case directory.Size == head || directory.Size > maxDirectory:
		return faultf("the DIR at 0x%02X claims %d bytes, which is not a possible size for a DIR", address, directory.Size-head)
	}
	value, err := c.memory(address+head, directory.Size-head)
	if err != nil {
		return err
	}
	applications, err := l.entries(tag, value, directory.End())
	if err != nil {
		return err
	}
	for i := range applications {
		if err := l.note(c.locate(&applications[i], applications, directory)); err != nil {
			return err
		}
	}
	l.Directory, l.Applications = directory, applications
	return nil
}

// entries decodes the three forms of DIR (clause 7). In the two forms that have only one application, its data starts
// at next.
func (l *Layout) entries(tag uint16, value []byte, next int) ([]Application, error) {
	switch tag {
	case tagAID:
		return []Application{{AID: value, start: next}}, nil
	case tagApplication:
		a, err := entry(Object{Tag: tag, Value: value})
		if err != nil {
			return nil, l.note(fmt.Errorf("entry 1 of the DIR %w", err))
		}
		a.start = next
		return []Application{a}, nil
	}
	var applications []Application
	var neighbours []byte
	var damage error
	number := 0
	err := eachObject(value, func(o Object, encoded []byte) {
		number++
		if slices.Contains(directoryObjects, o.Tag) {
			neighbours = append(neighbours, encoded...)
		} else if a, err := entry(o); err == nil {
			applications = append(applications, a)
		} else if damage == nil {
			damage = fmt.Errorf("entry %d of the DIR %w", number, err)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("the DIR holds a %w", err)
	}
	if len(applications) > 0 {
		applications[0].neighbours = neighbours
	}
	return applications, l.note(damage)
}

// directoryObjects are the tags of ISO/IEC 7816-5 that may stand beside the entries of a DIR (clause 4.2). Any other
// tag there is more likely to be the damaged tag of an entry.
var directoryObjects = []uint16{tagLabel, 0x52, tagDiscretionary, 0x73, 0x5F50}

func entry(template Object) (Application, error) {
	if template.Tag != tagApplication {
		return Application{}, faultf("has the tag %02X instead of %02X", template.Tag, tagApplication)
	}
	var a Application
	var path []byte
	known := map[uint16]*[]byte{tagAID: &a.AID, tagLabel: &a.Label, tagDiscretionary: &a.Discretionary, tagPath: &path}
	err := eachObject(template.Value, func(o Object, encoded []byte) {
		if field := known[o.Tag]; field != nil && *field == nil {
			*field = o.Value
		} else {
			a.otherFields = append(a.otherFields, encoded...)
		}
	})
	switch {
	case err != nil:
		return Application{}, fmt.Errorf("holds a %w", err)
	case a.AID == nil:
		return Application{}, faultf("has no AID")
	}
	a.start = pathAddress(path)
	return a, nil
}

// pathAddress reads a path as a physical address (clause 7). Like a path to a file, it may start with 3F 00 for the whole card.
func pathAddress(path []byte) (address int) {
	const beyondAnyCard = 1 << 22
	if rest, found := bytes.CutPrefix(path, []byte{0x3F, 0x00}); found && len(rest) > 0 {
		path = rest
	}
	for _, b := range path {
		address = min(address<<8|int(b), beyondAnyCard)
	}
	return address
}

// locate fills in an application's ranges, if an undamaged data object lies where the DIR points.
func (c card) locate(a *Application, all []Application, directory Range) error {
	limit := c.size
	for _, other := range all {
		if other.start > a.start {
			limit = min(limit, other.start)
		}
	}
	what := fmt.Sprintf("the data of application %X", a.AID)
	if a.start < directory.End() {
		return faultf("the path to %s is missing, or does not point past the DIR", what)
	}
	_, data, _, err := c.object(what, a.start, tagPlainData, tagDataTemplate, tagSequence)
	switch {
	case errors.Is(err, errNothing):
		return faultf("%s is missing at 0x%02X", what, a.start)
	case err != nil:
		return err
	case data.End() > limit:
		return faultf("%s runs into the next application, at 0x%02X", what, limit)
	}
	a.Data, a.Extension = data, Range{Start: data.End(), Size: limit - data.End()}
	return nil
}

// DirectorySize returns the size that a DIR states for itself, given its first bytes. The rest of the DIR may be
// damaged. It returns 0 unless those bytes lead to an AID, since ordinary text can start with any of a DIR's tags.
func DirectorySize(start []byte) (size int) {
	const longestAID = 16
	for _, wanted := range []uint16{tagSequence, tagApplication, tagAID} {
		tag, head, length, err := Head(start)
		if err != nil || tag != wanted {
			continue
		}
		size = cmp.Or(size, head+length)
		if tag == tagAID && length > 0 && length <= longestAID {
			return size
		}
		start = start[head:]
	}
	return 0
}
