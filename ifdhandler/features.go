package ifdhandler

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/protocols/privacy"
)

// Tags of PC/SC part 10.
const (
	featureDisplay    = 0x11
	featureProperties = 0x12
	featureEscape     = 0x13

	propertyDisplay  = 0x01
	propertyTimeOut2 = 0x03
	propertyFirmware = 0x08
	propertyPPDU     = 0x09
	propertyMaxAPDU  = 0x0A
	propertyVendor   = 0x0B
	propertyProduct  = 0x0C
)

// What libccid and acsccid answer for a reader without a PIN pad or a display.
var (
	pinProperties     = []byte{0, 0, 0x07, 0}
	displayProperties = []byte{0, 0, 0, 0}
)

// gemaltoVersion is the escape that asks a Gemalto reader for the name and version of its firmware.
var gemaltoVersion = []byte{0x02}

func (s *slot) allowsEscapes() bool { return s.device.config.Escapes && s.hardware.Escape != nil }

// hasACSEscape reports whether the reader takes escapes through control.ACSEscape. Like acsccid, we let every program
// use that code on an ACS reader.
func (s *slot) hasACSEscape() bool {
	return s.device.Vendor == catalog.VendorACS && s.hardware.Escape != nil
}

func (s *slot) escape(code uint32, input []byte) ([]byte, error) {
	allowed := s.hasACSEscape()
	if code == control.Escape {
		asksVersion := s.device.Vendor == catalog.VendorGemalto && bytes.Equal(input, gemaltoVersion)
		allowed = s.allowsEscapes() || asksVersion
	}
	if !allowed {
		return nil, fmt.Errorf("%w: this reader takes no such escape, or it needs the setting ifdMctEscapes", ErrUnsupported)
	}
	return s.hardware.Escape(privacy.Hide(s.alive), input)
}

func (s *slot) features() []byte {
	var list []byte
	add := func(tag byte, code uint32) { list = binary.BigEndian.AppendUint32(append(list, tag, 4), code) }
	add(featureProperties, control.Properties)
	switch {
	case s.allowsEscapes():
		add(featureEscape, control.Escape)
	case s.hasACSEscape():
		add(featureEscape, control.ACSEscape)
	}
	if s.device.Vendor == catalog.VendorACS {
		add(featureDisplay, control.DisplayProperties)
	}
	return list
}

func (s *slot) maxAPDUData() int {
	if s.hardware.Processor == nil {
		return 65536 // pseudo-APDUs are handled in the driver, so the reader sets no limit
	}
	return s.hardware.Processor.Capabilities().MaxAPDUData()
}

func (s *slot) properties() []byte {
	le := binary.LittleEndian
	var list []byte
	add := func(tag byte, value ...byte) { list = append(append(list, tag, byte(len(value))), value...) }
	add(propertyMaxAPDU, le.AppendUint32(nil, uint32(s.maxAPDUData()))...)
	add(propertyVendor, le.AppendUint16(nil, s.device.Vendor)...)
	add(propertyProduct, le.AppendUint16(nil, s.device.Product)...)
	add(propertyDisplay, 0, 0)
	add(propertyTimeOut2, 0)
	var overControl byte
	if s.allowsEscapes() {
		overControl = 1
	}
	add(propertyPPDU, overControl)
	if s.device.Vendor == catalog.VendorGemalto {
		// OpenSC and GnuPG have a buffer of only 256 bytes for the whole list of properties.
		const longest = 128
		if name, err := s.hardware.Escape(s.alive, gemaltoVersion); err == nil {
			add(propertyFirmware, name[:min(len(name), longest)]...)
		}
	}
	return list
}
