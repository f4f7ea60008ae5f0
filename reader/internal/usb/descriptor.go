package usb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
)

// Descriptor types.
const (
	typeDevice        = 1
	typeConfiguration = 2
	typeString        = 3
	typeInterface     = 4
	typeEndpoint      = 5
)

// Endpoint is an endpoint descriptor. The zero value stands for a missing endpoint.
type Endpoint struct {
	Address    byte
	PacketSize int
}

// Interface is the default setting of an interface.
type Interface struct {
	Number          int
	Class, Protocol byte

	BulkIn, BulkOut, Interrupt Endpoint

	// Extra holds the interface's other descriptors, wherever they appear. Some readers put their class descriptor
	// after the endpoints.
	Extra [][]byte
}

// Description is what a device's descriptors say. We read them ourselves, because gousb drops class descriptors.
type Description struct {
	Vendor, Product, Release uint16
	Interfaces               []Interface

	ManufacturerIndex, SerialIndex byte // for String
}

func getDescriptor(d Device, kind, index byte, language uint16, size int) ([]byte, error) {
	const request = 6
	data := make([]byte, size)
	n, err := d.Control(Setup{Type: in, Request: request, Value: uint16(kind)<<8 | uint16(index), Index: language}, data)
	return data[:n], err
}

// Describe reads the device descriptor and the active configuration.
func Describe(d Device) (Description, error) {
	const deviceSize, headerSize, getConfiguration = 18, 9, 8
	device, err := getDescriptor(d, typeDevice, 0, 0, deviceSize)
	if err != nil || len(device) < deviceSize {
		return Description{}, fmt.Errorf("reading the device descriptor: %w", orShort(err))
	}
	le := binary.LittleEndian
	description := Description{
		Vendor: le.Uint16(device[8:]), Product: le.Uint16(device[10:]), Release: le.Uint16(device[12:]),
		ManufacturerIndex: device[14], SerialIndex: device[16],
	}
	active, count := []byte{0}, device[17]
	if count > 1 {
		if _, err := d.Control(Setup{Type: in, Request: getConfiguration}, active); err != nil {
			return description, fmt.Errorf("reading the active configuration: %w", err)
		}
	}
	for index := range count {
		config, err := getDescriptor(d, typeConfiguration, index, 0, headerSize)
		if err == nil && len(config) == headerSize {
			if count > 1 && config[5] != active[0] {
				continue
			}
			config, err = getDescriptor(d, typeConfiguration, index, 0, int(le.Uint16(config[2:])))
		}
		if err != nil || len(config) < headerSize {
			return description, fmt.Errorf("reading the configuration descriptor: %w", orShort(err))
		}
		description.Interfaces = parseConfiguration(config)
		break
	}
	return description, nil
}

func orShort(err error) error {
	if err == nil {
		return errors.New("it is cut short")
	}
	return err
}

// parseConfiguration returns the interfaces of a configuration. It stops at the first descriptor whose length is
// invalid.
func parseConfiguration(data []byte) []Interface {
	var interfaces []Interface
	inDefault := false
	for len(data) >= 2 && data[0] >= 2 && int(data[0]) <= len(data) {
		d := data[:data[0]]
		data = data[len(d):]
		switch {
		case d[1] == typeInterface && len(d) >= 9:
			inDefault = d[3] == 0
			if inDefault {
				interfaces = append(interfaces, Interface{Number: int(d[2]), Class: d[5], Protocol: d[7]})
			}
		case !inDefault:
		case d[1] == typeEndpoint && len(d) >= 7:
			interfaces[len(interfaces)-1].addEndpoint(d)
		default:
			last := &interfaces[len(interfaces)-1]
			last.Extra = append(last.Extra, d)
		}
	}
	return interfaces
}

func (i *Interface) addEndpoint(d []byte) {
	const bulk, interrupt = 2, 3
	e := Endpoint{Address: d[2], PacketSize: int(binary.LittleEndian.Uint16(d[4:]) & 0x7FF)}
	switch kind := d[3] & 3; {
	case e.PacketSize == 0:
	case kind == bulk && e.Address&in != 0:
		i.BulkIn = e
	case kind == bulk:
		i.BulkOut = e
	case kind == interrupt && e.Address&in != 0:
		i.Interrupt = e
	}
}

// String reads a string descriptor. It returns "" if there is none.
func String(d Device, index byte) string {
	const english, maxSize = 0x0409, 255
	if index == 0 {
		return ""
	}
	data, err := getDescriptor(d, typeString, index, english, maxSize)
	if err != nil {
		return ""
	}
	var units []uint16
	for i := 2; i+1 < len(data); i += 2 {
		units = append(units, binary.LittleEndian.Uint16(data[i:]))
	}
	return string(utf16.Decode(units))
}
