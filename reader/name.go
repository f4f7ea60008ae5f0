package reader

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"ifdmct/internal/driver/catalog"
	"ifdmct/reader/internal/ftdi"
	"ifdmct/reader/internal/usb"
)

// name is a device name, in one of these forms:
//
//	usb:VID/PID                                    the first such device
//	usb:VID/PID:libudev:NUMBER:/dev/bus/usb/B/A    from pcscd's udev build
//	usb:VID/PID:libusb-1.0:B:A:INDEX               from its libusb build
//	usbip:SOCKET[:NUMBER]                          a virtual reader
//	usb:VID/PID:libudev:NUMBER:NAME                a hot-plugged virtual reader; NAME is its own device name
//	ftdi:SERIAL[@SOCKET]                           a card socket on an FTDI chip
//	ftdi:port:BUS-PORT[.PORT...]                   the same, for a chip without a serial number
type name struct {
	selector usb.Selector
	socket   string
	ftdi     bool
	port     string // as Linux names it, such as 1-2.3

	// The interface, either by its USB number or by its index in the configuration. If both are -1, the first interface
	// that is a reader is used.
	number, index int
}

func parseName(text string) (name, error) {
	if fields := strings.SplitN(text, ":", 5); len(fields) == 5 && fields[2] == "libudev" && strings.Contains(fields[4], ":") {
		text = fields[4]
	}
	n := name{number: -1, index: -1}
	err := errors.New("it must start with usb:, usbip: or ftdi: and a location")
	switch scheme, rest, _ := strings.Cut(text, ":"); scheme {
	case "usb":
		err = n.parseUSB(strings.Split(rest, ":"))
	case "usbip":
		socket, number, hasNumber := strings.Cut(rest, ":")
		n.socket, err = socket, nil
		if hasNumber {
			err = numbers([]string{number}, &n.number)
		}
		if socket == "" {
			err = errors.New("the socket is missing")
		}
	case "ftdi":
		err = n.parseFTDI(rest)
	}
	if err != nil {
		return n, fmt.Errorf("device name %q: %w", text, err)
	}
	return n, nil
}

func (n *name) parseFTDI(location string) error {
	n.ftdi, n.selector = true, usb.Selector{Vendor: ftdi.Vendor, Products: ftdi.Products}
	if port, ok := strings.CutPrefix(location, "port:"); ok {
		if !strings.Contains(port, "-") || strings.Trim(port, "0123456789-.") != "" {
			return fmt.Errorf("%q is not a USB port such as 1-2.3", port)
		}
		n.port = port
		return nil
	}
	n.selector.Serial, n.socket, _ = strings.Cut(location, "@")
	if n.selector.Serial == "" {
		return errors.New("the adapter's serial number or port is missing")
	}
	return nil
}

func (n *name) parseUSB(fields []string) error {
	id, err := catalog.ParseID(strings.Replace(fields[0], "/", ":", 1))
	if err != nil {
		return err
	}
	s := &n.selector
	s.Vendor, s.Products = id.Vendor, []uint16{id.Product}
	switch {
	case len(fields) == 1:
		return nil
	case len(fields) == 4 && fields[1] == "libudev":
		bus, address, _ := strings.Cut(strings.TrimPrefix(fields[3], "/dev/bus/usb/"), "/")
		return numbers([]string{fields[2], bus, address}, &n.number, &s.Bus, &s.Address)
	case len(fields) == 5 && fields[1] == "libusb-1.0":
		return numbers(fields[2:], &s.Bus, &s.Address, &n.index)
	}
	return errors.New("it is in neither libudev's nor libusb's format")
}

func numbers(fields []string, into ...*int) error {
	for i, field := range fields {
		value, err := strconv.ParseUint(field, 10, 8)
		if err != nil {
			return fmt.Errorf("%q is not a number from 0 to 255", field)
		}
		*into[i] = int(value)
	}
	return nil
}

func (n name) wants(index int, i usb.Interface) bool {
	return (n.number < 0 || n.number == i.Number) && (n.index < 0 || n.index == index)
}

func (n name) dial(config Config) (usb.Device, error) {
	if n.socket != "" {
		return usb.Import(n.socket, config.DialSocket)
	}
	if n.port != "" {
		var err error
		n.selector.Bus, n.selector.Address, err = usb.AtPort(n.port)
		if err != nil {
			return nil, err
		}
	}
	return usb.Open(n.selector, !config.OnlyGousb)
}
