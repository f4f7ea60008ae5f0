// Package usbredir plugs a virtual reader into QEMU's usb-redir device. The guest then reaches the reader through an ordinary host
// controller driver, which, unlike vhci-hcd, can be suspended.
//
// It translates between the reader's USB/IP and QEMU's protocol, whose messages are in usbredir's usbredirproto.h.
package usbredir

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"

	"ifdmct/internal/virtual/usbip"
)

// Message types.
const (
	hello               = 0
	deviceConnect       = 1
	reset               = 3
	interfaceInfo       = 4
	endpointInfo        = 5
	setConfiguration    = 6
	configurationStatus = 8
	startInterrupt      = 15
	stopInterrupt       = 16
	interruptStatus     = 17
	cancelPacket        = 21
	controlPacket       = 100
	bulkPacket          = 101
	interruptPacket     = 103
)

// capabilities announces support for the device's version, packet sizes, 64-bit IDs and 32-bit bulk lengths. QEMU's xHCI needs
// the last three.
const capabilities = 1<<1 | 1<<4 | 1<<5 | 1<<6

var le = binary.LittleEndian

// Bridge relays messages between QEMU and one device that is plugged in.
type Bridge struct {
	qemu        net.Conn
	device      *link
	descriptors usbip.Descriptors
	ended       chan error

	sending sync.Mutex
}

// Plug connects a device to the socket of a usb-redir device.
func Plug(d *usbip.Device, socket string) (*Bridge, error) {
	qemu, err := net.Dial("unix", socket)
	if err != nil {
		return nil, err
	}
	b := &Bridge{qemu: qemu, descriptors: d.Descriptors, ended: make(chan error, 1)}
	if err = b.greet(); err == nil {
		b.device, err = openLink(d.Dial())
	}
	if err != nil {
		_ = qemu.Close() // err has the cause
		return nil, fmt.Errorf("plugging into %s: %w", socket, err)
	}
	b.announce()
	go func() { b.ended <- b.serve() }()
	return b, nil
}

// Unplug disconnects the device. If the bridge had already stopped because of an error, it returns that error.
func (b *Bridge) Unplug() (err error) {
	select {
	case err = <-b.ended:
	default:
	}
	_ = b.qemu.Close() // nothing is pending
	b.device.close()
	return err
}

// greet exchanges the hello messages. Unlike all later messages, they have a 32-bit ID.
func (b *Bridge) greet() error {
	const versionSize = 64
	body := le.AppendUint32(make([]byte, versionSize), capabilities)
	if _, err := b.qemu.Write(append(le.AppendUint64(le.AppendUint32(nil, hello), uint64(len(body))), body...)); err != nil {
		return err
	}
	var header [12]byte
	if _, err := io.ReadFull(b.qemu, header[:]); err != nil {
		return err
	}
	_, err := io.CopyN(io.Discard, b.qemu, int64(le.Uint32(header[4:])))
	return err
}

func (b *Bridge) send(kind uint32, id uint64, parts ...[]byte) {
	body := slices.Concat(parts...)
	b.sending.Lock()
	defer b.sending.Unlock()
	_, _ = b.qemu.Write(append(le.AppendUint64(le.AppendUint32(le.AppendUint32(nil, kind), uint32(len(body))), id), body...)) // serve notices a failure
}

func (b *Bridge) announce() {
	const control, bulk, interrupt, unused = 0, 2, 3, 255
	var numbers, classes, subclasses, protocols, intervals, owners [32]byte
	kinds, sizes := slices.Repeat([]byte{unused}, 32), make([]byte, 2*32)
	kinds[0], kinds[16] = control, control
	for n, i := range b.descriptors.Interfaces {
		numbers[n], classes[n], protocols[n] = i.Number, i.Class, i.Protocol
		for _, e := range i.Endpoints {
			index := e.Address>>3&16 | e.Address&15
			kinds[index], owners[index] = bulk, i.Number
			if e.Interrupt {
				kinds[index], intervals[index] = interrupt, b.descriptors.Interval()
			}
			le.PutUint16(sizes[2*index:], uint16(e.PacketSize))
		}
	}
	d := b.descriptors
	b.send(interfaceInfo, 0, le.AppendUint32(nil, uint32(len(d.Interfaces))), numbers[:], classes[:], subclasses[:], protocols[:])
	b.send(endpointInfo, 0, kinds, intervals[:], owners[:], sizes)
	speed := byte(d.Speed() - 1) // USB/IP counts from "unknown", and this protocol from "low"
	b.send(deviceConnect, 0, le.AppendUint16(le.AppendUint16(le.AppendUint16([]byte{speed, 0, 0, 0}, d.Vendor), d.Product), d.Release))
}

func (b *Bridge) serve() error {
	for {
		var header [16]byte
		if _, err := io.ReadFull(b.qemu, header[:]); err != nil {
			return err
		}
		body := make([]byte, le.Uint32(header[4:]))
		if _, err := io.ReadFull(b.qemu, body); err != nil {
			return err
		}
		switch kind, id := le.Uint32(header[:]), le.Uint64(header[8:]); kind {
		case reset: // nothing to do, because the guest configures the device next
		case setConfiguration:
			const request = 9
			b.device.submit(id, transfer{setup: [8]byte{0, request, body[0]}}, func(r result) { b.send(configurationStatus, id, []byte{r.status, body[0]}) })
		case startInterrupt:
			b.send(interruptStatus, id, []byte{success, body[0]})
			b.relayInterrupts(body[0])
		case stopInterrupt:
			b.device.cancel(interruptID(body[0]))
			b.send(interruptStatus, id, []byte{success, body[0]})
		case cancelPacket:
			b.device.cancel(id)
		case controlPacket:
			b.relayControl(id, body[:10], body[10:])
		case bulkPacket:
			b.relayBulk(id, body[:10], body[10:])
		default:
			return fmt.Errorf("QEMU has sent message %d, which the bridge does not know", kind)
		}
	}
}

// The header is endpoint, request, request type, status; then value, index and length in two bytes each.
func (b *Bridge) relayControl(id uint64, header, data []byte) {
	t := transfer{endpoint: header[0], setup: [8]byte{header[2], header[1]}, length: int(le.Uint16(header[8:])), data: data}
	copy(t.setup[2:], header[4:])
	b.device.submit(id, t, func(r result) {
		header[3] = r.status
		le.PutUint16(header[8:], uint16(r.length))
		b.send(controlPacket, id, header, r.data)
	})
}

// The header is endpoint, status, the length's low half, a stream ID of four bytes, and the length's high half.
func (b *Bridge) relayBulk(id uint64, header, data []byte) {
	t := transfer{endpoint: header[0], length: int(le.Uint16(header[2:])) | int(le.Uint16(header[8:]))<<16, data: data}
	b.device.submit(id, t, func(r result) {
		header[1] = r.status
		le.PutUint16(header[2:], uint16(r.length))
		le.PutUint16(header[8:], uint16(r.length>>16))
		b.send(bulkPacket, id, header, r.data)
	})
}

// interruptID returns the ID for our own read of an interrupt endpoint. It cannot clash with QEMU's IDs, which are
// addresses in the guest.
func interruptID(endpoint byte) uint64 { return 1<<63 | uint64(endpoint) }

// relayInterrupts keeps a read pending on an interrupt endpoint, because QEMU expects our side to poll it.
func (b *Bridge) relayInterrupts(endpoint byte) {
	const largestNotice = 8
	b.device.submit(interruptID(endpoint), transfer{endpoint: endpoint, length: largestNotice}, func(r result) {
		if r.status == success {
			b.send(interruptPacket, 0, le.AppendUint16([]byte{endpoint, success}, uint16(r.length)), r.data)
			b.relayInterrupts(endpoint)
		}
	})
}
