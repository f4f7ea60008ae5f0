// Package virtual assembles virtual readers and cards. A virtual reader is a USB device with the descriptors and message
// framing of the real one. It counts its transfers, and keeps a modelled clock: the time that the real reader would have taken.
package virtual

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/virtual/firmware"
	"ifdmct/internal/virtual/usbip"
)

// FTDISerial is the serial number of the virtual FTDI adapters.
const FTDISerial = "MCT00001"

// Reader is a virtual reader.
type Reader struct {
	usbip.Device
	Model Model
	// Parts holds the firmware of each USB interface that is a reader. Hold the device's lock while you use a part: see Do.
	Parts []firmware.Firmware
}

// ModelNames lists the names of Models.
func ModelNames() (names []string) {
	for _, m := range Models {
		names = append(names, m.Name)
	}
	return names
}

// FindModel returns the model that has the given name.
func FindModel(name string) (Model, error) {
	for _, m := range Models {
		if m.Name == strings.ToLower(name) {
			return m, nil
		}
	}
	return Model{}, fmt.Errorf("there is no virtual reader %q; choose from %s", name, strings.Join(ModelNames(), ", "))
}

// NewReader builds a reader. The model need not be one of Models.
func NewReader(m Model) *Reader {
	r := &Reader{Model: m}
	r.Descriptors = usbip.Descriptors{Vendor: m.Vendor, Product: m.Product, Release: m.Release, Manufacturer: m.Manufacturer, Name: m.Label, ControlSize: m.Layout.ControlSize}
	if m.build == nil {
		m.build = buildCCID
	}
	m.build(r)
	r.Firmware = r.Parts[0]
	if len(r.Parts) > 1 {
		r.Firmware = pair{r.Parts[0], r.Parts[1]}
	}
	return r
}

const vendorClass = 0xFF

func buildLegacy(r *Reader) {
	r.Parts = []firmware.Firmware{firmware.NewLegacy(&r.Device, r.Model.Doubts)}
	r.Descriptors.Interfaces = []usbip.Interface{{Endpoints: firmware.LegacyEndpoints}}
}

func buildFTDI(r *Reader) {
	r.Descriptors.Serial, r.Descriptors.HighSpeed = FTDISerial, r.Model.Product == 0x6014
	chip := firmware.NewFTDI(&r.Device, r.Descriptors.HighSpeed, r.Model.Doubts)
	r.Parts = []firmware.Firmware{chip}
	r.Descriptors.Interfaces = []usbip.Interface{{Class: vendorClass, Protocol: 0xFF, Endpoints: chip.Endpoints()}}
}

func buildCCID(r *Reader) {
	const classHID = 3
	layout := r.Model.Layout
	for number := range layout.Interface {
		if !layout.Gap {
			r.Descriptors.Interfaces = append(r.Descriptors.Interfaces, usbip.Interface{Number: number, Class: classHID})
		}
	}
	addCCID(r, r.Model, layout.Interface, 0)
	if layout.Second {
		addCCID(r, r.Model, layout.Interface+1, secondEndpoints)
	}
	if layout.Contactless.Descriptor != nil {
		addCCID(r, Model{Class: layout.Contactless}, 0, secondEndpoints)
		slices.Reverse(r.Descriptors.Interfaces)
	}
}

// secondEndpoints is added to the endpoint numbers of a second CCID interface.
const secondEndpoints = 4

func addCCID(r *Reader, m Model, number, offset byte) {
	size := cmp.Or(m.Layout.PacketSize, 64)
	inSize := size
	if m.Doubts.Has(doubt.AU9540WideAnswers) {
		inSize = 64
	}
	config := firmware.CCIDConfig{
		Descriptor: m.Class.Descriptor, Rates: m.Class.Rates, Family: m.Family, Version: m.Version, Flaws: m.Flaws, Doubts: m.Doubts,
		Out: usbip.Endpoint{Address: 0x02 + offset, PacketSize: size}, In: usbip.Endpoint{Address: 0x83 + offset, PacketSize: inSize},
		Interrupt: usbip.Endpoint{Address: 0x81 + offset, PacketSize: cmp.Or(m.Layout.NoticeSize, 8), Interrupt: true},
	}
	i := usbip.Interface{Number: number, Class: 0x0B, Protocol: m.Layout.Protocol, Extra: m.Class.Descriptor, ExtraLast: m.Layout.DescriptorLast}
	if m.Layout.VendorClass {
		i.Class = vendorClass
	}
	if !m.Layout.NoBulk {
		i.Endpoints = []usbip.Endpoint{config.Out, config.In}
	}
	if !m.Layout.NoInterrupt {
		i.Endpoints = append(i.Endpoints, config.Interrupt)
	}
	r.Descriptors.Interfaces = append(r.Descriptors.Interfaces, i)
	r.Parts = append(r.Parts, firmware.NewCCID(&r.Device, config))
}

// pair is a device with two CCID interfaces.
type pair [2]firmware.Firmware

func (p pair) Configured() {
	p[0].Configured()
	p[1].Configured()
}
func (p pair) Control(s usbip.Setup) ([]byte, bool) { return p[0].Control(s) }
func (p pair) Receive(endpoint byte, packet []byte) bool {
	return p[endpoint&15/secondEndpoints].Receive(endpoint, packet)
}
func (p pair) Transmit(endpoint byte) ([]byte, bool) {
	return p[endpoint&15/secondEndpoints].Transmit(endpoint)
}

// Socket returns a card socket. The sockets are numbered from 0 across all interfaces. Hold the device's lock while you use one.
func (r *Reader) Socket(number int) *firmware.Socket {
	var all []*firmware.Socket
	for _, part := range r.Parts {
		all = append(all, part.Sockets()...)
	}
	return all[number]
}

// Insert puts a card into the first slot, in place of any other.
func (r *Reader) Insert(card *Card) { r.Do(func() { r.Socket(0).Insert(&card.Card) }) }

// Remove empties the first slot.
func (r *Reader) Remove() { r.Do(func() { r.Socket(0).Insert(nil) }) }

// Unplug disconnects the reader and cuts its power. It can then be connected again, as by Attach or Dial.
func (r *Reader) Unplug() { r.Do(r.UnplugLocked) }

// UnplugLocked is Unplug with the device's lock held.
func (r *Reader) UnplugLocked() {
	r.Disconnect()
	r.losePower()
}

// SuspendLocked imitates a suspend in which the reader loses power but stays connected. The device's lock must be held.
func (r *Reader) SuspendLocked() {
	r.FailInterrupt()
	r.losePower()
}

func (r *Reader) losePower() {
	for _, part := range r.Parts {
		part.PowerLoss()
	}
}

// DeviceName returns the DEVICENAME for reader.conf, by which the driver reaches this reader on the given Unix socket.
func (r *Reader) DeviceName(socket string) string {
	if r.Model.Layout.Contactless.Descriptor != nil {
		return fmt.Sprintf("usbip:%s:%d", socket, r.Model.Layout.Interface)
	}
	if r.Descriptors.Serial == FTDISerial {
		return "ftdi:" + FTDISerial + "@" + socket
	}
	return "usbip:" + socket
}

// WriteStandIns fills a folder with the stand-ins for Alcor's overlays.
func WriteStandIns(dir string) error {
	for _, kind := range overlay.Kinds {
		if err := os.WriteFile(filepath.Join(dir, kind.File()), firmware.StandIn(kind.I2C, kind.New), 0o644); err != nil {
			return err
		}
	}
	return nil
}
