package usbip

import (
	"cmp"
	"encoding/binary"
	"unicode/utf16"
)

// Endpoint is a bulk or interrupt endpoint.
type Endpoint struct {
	Address    byte
	PacketSize int
	Interrupt  bool
}

// Interface is an interface with one setting.
type Interface struct {
	Number, Class, Protocol byte
	Extra                   []byte // the class descriptor
	ExtraLast               bool   // Extra comes after the endpoint descriptors, not before them
	Endpoints               []Endpoint
}

// Descriptors describe a device with one configuration.
type Descriptors struct {
	Vendor, Product, Release   uint16
	Manufacturer, Name, Serial string
	ControlSize                int // of endpoint 0's packets; 0 for 64
	HighSpeed                  bool
	Interfaces                 []Interface
}

var le = binary.LittleEndian

// Speed returns the speed as USB/IP numbers it.
func (d Descriptors) Speed() int {
	if d.HighSpeed {
		return 3
	}
	return 2
}

// Interval returns the bInterval of an interrupt endpoint, for 16 ms. At high speed, bInterval is an
// exponent: the interval is 2^(bInterval-1) microframes.
func (d Descriptors) Interval() byte {
	if d.HighSpeed {
		return 8
	}
	return 16
}

func (d Descriptors) endpoint(address byte) Endpoint {
	for _, i := range d.Interfaces {
		for _, e := range i.Endpoints {
			if e.Address == address {
				return e
			}
		}
	}
	return Endpoint{}
}

func (d Descriptors) device() []byte {
	out := []byte{18, 1, 0x10, 0x01, 0, 0, 0, byte(cmp.Or(d.ControlSize, 64))}
	if d.HighSpeed {
		le.PutUint16(out[2:], 0x0200)
	}
	out = le.AppendUint16(le.AppendUint16(le.AppendUint16(out, d.Vendor), d.Product), d.Release)
	if d.Serial == "" {
		return append(out, 1, 2, 0, 1)
	}
	return append(out, 1, 2, 3, 1)
}

func (d Descriptors) configuration() []byte {
	out := []byte{9, 2, 0, 0, byte(len(d.Interfaces)), 1, 0, 0x80, 50}
	for _, i := range d.Interfaces {
		out = append(out, 9, 4, i.Number, 0, byte(len(i.Endpoints)), i.Class, 0, i.Protocol, 0)
		if !i.ExtraLast {
			out = append(out, i.Extra...)
		}
		for _, e := range i.Endpoints {
			kind, interval := byte(2), byte(0)
			if e.Interrupt {
				kind, interval = 3, d.Interval()
			}
			out = append(le.AppendUint16(append(out, 7, 5, e.Address, kind), uint16(e.PacketSize)), interval)
		}
		if i.ExtraLast {
			out = append(out, i.Extra...)
		}
	}
	le.PutUint16(out[2:], uint16(len(out)))
	return out
}

func (d Descriptors) text(index byte) ([]byte, bool) {
	texts := []string{"\u0409", d.Manufacturer, d.Name, d.Serial} // index 0 lists the languages
	if int(index) >= len(texts) {
		return nil, false
	}
	out := []byte{0, 3}
	for _, unit := range utf16.Encode([]rune(texts[index])) {
		out = le.AppendUint16(out, unit)
	}
	out[0] = byte(len(out))
	return out, true
}

// control answers the standard requests, and passes the others to the firmware.
func (d *Device) control(s Setup) ([]byte, bool) {
	const getStatus, clearFeature, setFeature, getDescriptor, getConfiguration, setConfiguration, setInterface = 0, 1, 3, 6, 8, 9, 11
	if s.Type&0x60 != 0 {
		return d.Firmware.Control(s)
	}
	switch s.Request {
	case getStatus: // if this request fails, the kernel resets the device on resume
		return []byte{0, 0}, true
	case clearFeature:
		if s.Type == 2 {
			delete(d.halted, byte(s.Index))
			delete(d.faults.outOfStep, byte(s.Index))
		}
		return nil, true
	case setFeature, setInterface:
		return nil, true
	case getConfiguration:
		return []byte{1}, true
	case setConfiguration:
		d.Firmware.Configured()
		return nil, true
	case getDescriptor:
		switch s.Value >> 8 {
		case 1:
			return d.Descriptors.device(), true
		case 2:
			return d.Descriptors.configuration(), true
		case 3:
			return d.Descriptors.text(byte(s.Value))
		}
	}
	return nil, false
}
