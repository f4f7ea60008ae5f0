// Package usbip wraps a firmware in a virtual USB device, and serves the device by USB/IP: to the
// driver on a Unix socket, or to the kernel's vhci-hcd.
package usbip

import (
	"sync"
	"time"
)

// transferTime is what the modelled clock charges for each bulk transfer: one full-speed frame.
const transferTime = time.Millisecond

// Firmware implements the behaviour of one kind of device. Its methods run under the device's lock.
type Firmware interface {
	// Configured is called when a host connects to the device, or sets its configuration.
	Configured()
	// Control answers a class or vendor request. Returning false stalls the request.
	Control(s Setup) ([]byte, bool)
	// Receive takes one packet from the bulk-out endpoint. Returning false asks the host to try again later.
	Receive(endpoint byte, packet []byte) bool
	// Transmit returns the next packet of an in endpoint, if there is one.
	Transmit(endpoint byte) ([]byte, bool)
}

// Setup is a control request.
type Setup struct {
	Type, Request        byte
	Value, Index, Length uint16
}

// Stats count what a device has done.
type Stats struct {
	Bulk, Control, Interrupt int           // completed transfers
	Wire                     time.Duration // modelled time on the card's contacts
}

// Modelled returns the wire time plus the charge for bulk transfers.
func (s Stats) Modelled() time.Duration { return s.Wire + time.Duration(s.Bulk)*transferTime }

// Since returns what has been added after earlier.
func (s Stats) Since(earlier Stats) Stats {
	return Stats{
		Bulk: s.Bulk - earlier.Bulk, Control: s.Control - earlier.Control, Interrupt: s.Interrupt - earlier.Interrupt,
		Wire: s.Wire - earlier.Wire,
	}
}

// Device is a virtual USB device.
type Device struct {
	Descriptors Descriptors
	Firmware    Firmware

	mu      sync.Mutex
	stats   Stats
	now     time.Duration
	owed    time.Duration // USB time not yet added to now; it is added between commands, so that it stretches no waveform
	idle    time.Time     // when the last bulk transfer ended, in real time
	hosts   map[*host]bool
	pending []*urb
	halted  map[byte]bool
	faults  faults
}

type urb struct {
	host     *host
	sequence uint32
	endpoint byte
	size     int
	data     []byte  // the bytes still to deliver (out), or collected so far (in)
	buffer   *[]byte // the pooled buffer that holds data
}

// Do runs f under the device's lock, then serves whatever transfers f has made possible.
func (d *Device) Do(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
	d.movePackets()
}

// Unlocked releases the device's lock while it runs f. Call it from within Do or After, but not while a packet is being received.
func (d *Device) Unlocked(f func()) {
	d.mu.Unlock()
	defer d.mu.Lock()
	f()
}

// After calls Do(f) after a delay in real time.
func (d *Device) After(delay time.Duration, f func()) { time.AfterFunc(delay, func() { d.Do(f) }) }

// Stats returns the counters.
func (d *Device) Stats() (s Stats) {
	d.Do(func() { s = d.stats })
	return s
}

// Now returns the modelled time. The lock must be held.
func (d *Device) Now() time.Duration { return d.now }

// Elapsed returns Now plus the time since the last command. That is the modelled time of the command's transfers, or the
// host's real pause if that is longer. So when the driver sleeps, the card gets that time too. The lock must be held.
func (d *Device) Elapsed() time.Duration {
	if d.idle.IsZero() {
		return d.now + d.owed
	}
	return d.now + max(d.owed, time.Since(d.idle))
}

// Spend advances the modelled time. The lock must be held.
func (d *Device) Spend(wire time.Duration) {
	d.now += wire
	d.stats.Wire += wire
}

func (d *Device) submit(u *urb) {
	if u.endpoint&0x80 == 0 {
		d.now, d.owed = d.Elapsed(), 0
		d.faults.beginCommand(d, u)
	}
	d.pending = append(d.pending, u)
}

// movePackets moves packets until nothing more can move. Transfers on one endpoint keep their order.
func (d *Device) movePackets() {
	for moved := true; moved; {
		moved = false
		var blocked [32]bool
		for i := 0; i < len(d.pending) && !moved; i++ {
			u := d.pending[i]
			if slot := u.endpoint>>3 | u.endpoint&15; !blocked[slot] {
				blocked[slot], moved = true, d.advance(u)
			}
		}
	}
}

// advance moves one packet of a transfer, and reports whether it could.
func (d *Device) advance(u *urb) bool {
	if !d.hosts[u.host] {
		d.drop(u)
		return true
	}
	if d.halted[u.endpoint] {
		d.complete(u, statusStall)
		return true
	}
	if status := d.faults.breaks(d, u.endpoint); status != 0 {
		d.complete(u, status)
		return true
	}
	size := d.Descriptors.endpoint(u.endpoint).PacketSize
	if u.endpoint&0x80 == 0 {
		n := min(size, len(u.data))
		if !d.faults.dropsPacket(u.endpoint) && !d.Firmware.Receive(u.endpoint, u.data[:n]) {
			return false
		}
		u.data = u.data[n:]
		if len(u.data) == 0 {
			d.complete(u, 0)
			d.faults.endCommand(d)
		}
		return true
	}
	packet, ok := d.faults.transmit(d, u.endpoint)
	switch {
	case !ok, d.faults.dropsPacket(u.endpoint):
	case len(u.data)+len(packet) > u.size:
		d.complete(u, statusOverflow)
	default:
		u.data = append(u.data, packet...)
		if len(packet) < size || len(u.data) == u.size {
			d.complete(u, 0)
		}
	}
	return ok
}

func (d *Device) drop(u *urb) {
	for i, other := range d.pending {
		if other == u {
			d.pending = append(d.pending[:i], d.pending[i+1:]...)
			return
		}
	}
}

func (d *Device) complete(u *urb, status int32) {
	d.drop(u)
	if d.Descriptors.endpoint(u.endpoint).Interrupt {
		d.stats.Interrupt++
	} else {
		d.stats.Bulk++
		d.owed, d.idle = d.owed+transferTime, time.Now()
	}
	if u.endpoint&0x80 == 0 {
		u.host.reply(retSubmit, u.sequence, status, u.size-len(u.data), nil)
	} else {
		u.host.reply(retSubmit, u.sequence, status, len(u.data), u.data)
	}
	buffers.Put(u.buffer)
}

// Outbox cuts messages into packets, for a firmware's Transmit.
type Outbox struct {
	PacketSize int
	NoEmpty    bool // send no empty packet after a message that fills its last packet
	packets    [][]byte
}

// Put queues a message.
func (o *Outbox) Put(message []byte) {
	for ; len(message) >= o.PacketSize; message = message[o.PacketSize:] {
		o.packets = append(o.packets, message[:o.PacketSize])
		if len(message) == o.PacketSize && o.NoEmpty {
			return
		}
	}
	o.packets = append(o.packets, message)
}

// Take returns the next packet.
func (o *Outbox) Take() ([]byte, bool) {
	if len(o.packets) == 0 {
		return nil, false
	}
	packet := o.packets[0]
	o.packets = o.packets[1:]
	return packet, true
}

// Clear drops what is queued.
func (o *Outbox) Clear() { o.packets = nil }
