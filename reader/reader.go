// Package reader opens the reader that pcscd names, and gives it the front end of its family. The front ends are in
// this package's internal folder.
//
// Only package ifdhandler uses it. Its signatures have internal types, so programs outside this module cannot call it.
package reader

import (
	"errors"
	"fmt"
	"slices"

	"ifdmct/internal/driver/catalog"
	"ifdmct/reader/internal/acr38"
	"ifdmct/reader/internal/acs"
	"ifdmct/reader/internal/ccid"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/ftdi"
	"ifdmct/reader/internal/usb"
)

// Types that the front ends share with package ifdhandler.
type (
	// Reader is an open reader.
	Reader = frontend.Reader
	// Slot is one of its card sockets.
	Slot = frontend.Slot
	// State is what a reader knows of a slot.
	State = frontend.State
	// Config is what a front end is given.
	Config = frontend.Config
	// Subject is the card with which a reader is observed.
	Subject = frontend.Subject
	// SocketDialer connects to a virtual reader.
	SocketDialer = usb.SocketDialer
)

// States of a slot.
const (
	Absent   = frontend.Absent
	Inactive = frontend.Inactive
	Active   = frontend.Active
)

// Errors of Open and of a reader's calls.
var (
	ErrNoCard      = frontend.ErrNoCard
	ErrNotReader   = frontend.ErrNotReader
	ErrContactless = fmt.Errorf("%w: it is the contactless interface", frontend.ErrUnservable)
	ErrGone        = usb.ErrGone
	ErrSuspended   = usb.ErrSuspended
	ErrTimeout     = usb.ErrTimeout
)

// Open opens a reader by its device name. After a failure, nothing is left open or claimed.
//
// suspends must return how often the machine has been suspended so far, and is called before each USB command. The
// first command after a suspend fails with ErrSuspended.
func Open(deviceName string, config Config, suspends func() int64) (r *Reader, err error) {
	n, err := parseName(deviceName)
	if err != nil {
		return nil, err
	}
	dial := func() (usb.Device, error) {
		d, err := n.dial(config)
		if err != nil {
			return nil, err
		}
		return usb.Watched(usb.Recorded(d, config.Recorder), suspends), nil
	}
	if n.ftdi {
		return ftdi.Open(dial, n.selector.Serial, config)
	}
	d, err := dial()
	if err != nil {
		return nil, err
	}
	defer func() {
		if r == nil {
			err = errors.Join(err, d.Close())
		}
	}()
	description, err := usb.Describe(d)
	if err != nil {
		return nil, err
	}
	err = fmt.Errorf("%w: the device has no such interface", ErrNotReader)
	for index, i := range description.Interfaces {
		if n.wants(index, i) && errors.Is(err, ErrNotReader) {
			r, err = openInterface(d, description, i, config)
		}
	}
	return r, err
}

func openInterface(d usb.Device, description usb.Description, i usb.Interface, config Config) (*Reader, error) {
	entry := catalog.Find(catalog.ID{Vendor: description.Vendor, Product: description.Product})
	if slices.Contains(entry.Contactless, i.Number) {
		return nil, ErrContactless
	}
	r := &Reader{}
	r.Close = func() error {
		for _, s := range r.Slots {
			if s.Release != nil {
				s.Release()
			}
		}
		return d.Close()
	}
	if entry.Family == catalog.ACSLegacy {
		s, err := acr38.Open(d, i, config)
		if err != nil {
			return nil, err
		}
		memory := acs.NewLegacy(s)
		r.Slots = []Slot{{Contacts: s, Processor: s, Memory: memory, Firmware: memory, FixVoltage: s.FixVoltage, Observers: []frontend.Observer{memory, s}}}
		r.Listen = s.Listener()
	} else {
		conn, err := ccid.Open(d, i, entry, description.Release, config)
		if err != nil {
			return nil, err
		}
		r.Listen = conn.Listener()
		for _, s := range conn.Slots() {
			r.Slots = append(r.Slots, newSlot(s, entry.Family, config))
		}
	}
	r.Info = frontend.InfoOf(d, description, i, entry.Family)
	return r, nil
}
