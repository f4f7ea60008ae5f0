package usbip

import (
	"bytes"
	"slices"
	"time"
)

// Tamper is a way to spoil one exchange.
type Tamper uint8

// The ways to spoil an exchange.
const (
	Intact    Tamper = iota
	Lost             // the answer never comes
	Late             // it comes only after the next command
	Repeated         // it comes twice
	CutShort         // its last byte is missing
	Padded           // three bytes follow it
	Oversized        // 5,000 bytes follow it
	Preceded         // an empty packet comes first
	StallIn
	StallOut
	// The next three also put the data toggle out of step. As on an xHCI controller, the endpoint's next
	// packet is then lost unless the host clears a halt.
	Babble     // the answer overruns its transfer
	CorruptIn  // a transaction error ends the answer
	CorruptOut // a transaction error ends the command
)

// Plan describes a fault to inject at one command. Before and After run under the device's lock.
type Plan struct {
	Skip int // commands (bulk-out transfers) to let pass first
	// Only, if set, selects the commands to which Skip and the fault apply.
	Only func(command []byte) bool
	// Again is how many further commands meet the same fault.
	Again int
	Tamper
	// Delay holds the answer back, in real time.
	Delay time.Duration
	// Rewrite, if set, gives what is sent in place of the answer.
	Rewrite       func(answer []byte) []byte
	Before, After func()
}

type faults struct {
	plan   *Plan
	active *Plan // the plan whose command is being received
	in     byte
	queue  Outbox // packets that are sent before the firmware's own
	held   [][]byte

	errors    map[byte]int32 // the status with which an endpoint's next transfer ends
	outOfStep map[byte]bool  // endpoints whose two sides disagree on the data toggle

	noticesHeld, interruptBroken bool
	stalledRequests              int
}

// Inject replaces the planned fault.
func (d *Device) Inject(p Plan) { d.Do(func() { d.faults.plan = &p }) }

// Disarm cancels the planned fault, and reports whether the fault had not happened yet.
func (d *Device) Disarm() (wasPending bool) {
	d.Do(func() { wasPending, d.faults.plan = d.faults.plan != nil, nil })
	return wasPending
}

// FailInterrupt ends pending interrupt reads as a suspend does. The lock must be held.
func (d *Device) FailInterrupt() { d.endInterruptReads(statusShutdown) }

// CorruptInterrupt ends pending interrupt reads with a transaction error. The lock must be held.
func (d *Device) CorruptInterrupt() { d.endInterruptReads(statusProtocol) }

func (d *Device) endInterruptReads(status int32) {
	for _, u := range slices.Clone(d.pending) {
		if d.Descriptors.endpoint(u.endpoint).Interrupt {
			d.complete(u, status)
		}
	}
}

// BreakInterrupt ends every interrupt read with a transaction error, until mend is called.
func (d *Device) BreakInterrupt() (mend func()) {
	d.Do(func() { d.faults.interruptBroken = true })
	return func() { d.Do(func() { d.faults.interruptBroken = false }) }
}

// StallRequests makes the next n control requests fail.
func (d *Device) StallRequests(n int) { d.Do(func() { d.faults.stalledRequests = n }) }

// LoseNotices drops the notices that the host has not collected yet. The lock must be held.
func (d *Device) LoseNotices() {
	for _, i := range d.Descriptors.Interfaces {
		for _, e := range i.Endpoints {
			for more := e.Interrupt; more; {
				_, more = d.Firmware.Transmit(e.Address)
			}
		}
	}
}

// HoldNotices keeps notices waiting until release is called, as a host that seldom polls the interrupt endpoint does.
func (d *Device) HoldNotices() (release func()) {
	d.Do(func() { d.faults.noticesHeld = true })
	return func() { d.Do(func() { d.faults.noticesHeld = false }) }
}

func (d *Device) bulkIn(out byte) Endpoint {
	for _, i := range d.Descriptors.Interfaces {
		if slices.ContainsFunc(i.Endpoints, func(e Endpoint) bool { return e.Address == out }) {
			return i.Endpoints[slices.IndexFunc(i.Endpoints, func(e Endpoint) bool { return e.Address&0x80 != 0 && !e.Interrupt })]
		}
	}
	return Endpoint{}
}

func (f *faults) beginCommand(d *Device, u *urb) {
	f.queue.packets, f.held = append(f.queue.packets, f.held...), nil
	if f.plan == nil || (f.plan.Only != nil && !f.plan.Only(u.data)) {
		return
	}
	f.plan.Skip--
	if f.plan.Skip >= 0 {
		return
	}
	plan, in := f.plan, d.bulkIn(u.endpoint)
	f.plan, f.active, f.in, f.queue.PacketSize = nil, plan, in.Address, in.PacketSize
	if plan.Again > 0 {
		f.plan = plan
		plan.Again--
	}
	switch plan.Tamper {
	case StallOut:
		d.halted, f.active = map[byte]bool{u.endpoint: true}, nil
	case StallIn:
		d.halted = map[byte]bool{in.Address: true}
	case Babble:
		f.errors = map[byte]int32{in.Address: statusOverflow}
	case CorruptIn:
		f.errors = map[byte]int32{in.Address: statusProtocol}
	case CorruptOut:
		f.errors, f.active = map[byte]int32{u.endpoint: statusProtocol}, nil
	default:
	}
	if plan.Before != nil {
		plan.Before()
	}
}

// endCommand collects the answer that the firmware has ready, and spoils it as the active plan says.
func (f *faults) endCommand(d *Device) {
	plan := f.active
	if plan == nil {
		return
	}
	f.active = nil
	var packets [][]byte
	for packet, ok := d.Firmware.Transmit(f.in); ok; packet, ok = d.Firmware.Transmit(f.in) {
		packets = append(packets, bytes.Clone(packet))
	}
	answer := bytes.Join(packets, nil)
	if plan.Rewrite != nil {
		f.queue.Put(plan.Rewrite(answer))
		packets = nil
	}
	if late := packets; plan.Delay != 0 {
		d.After(plan.Delay, func() { f.queue.packets = append(f.queue.packets, late...) })
		packets = nil
	}
	switch plan.Tamper {
	case Lost, Babble, CorruptIn:
	case Late:
		f.held = packets
	case Repeated:
		f.queue.packets = slices.Concat(f.queue.packets, packets, packets)
	case CutShort:
		f.queue.Put(answer[:max(len(answer)-1, 0)])
	case Padded:
		f.queue.Put(append(answer, 0xA5, 0xA5, 0xA5))
	case Oversized:
		f.queue.Put(append(answer, bytes.Repeat([]byte{0xA5}, 5000)...))
	case Preceded:
		f.queue.packets = slices.Concat(f.queue.packets, [][]byte{{}}, packets)
	default:
		f.queue.packets = append(f.queue.packets, packets...)
	}
	if plan.After != nil {
		plan.After()
	}
}

// breaks returns the error, if any, that ends a transfer on an endpoint.
func (f *faults) breaks(d *Device, endpoint byte) (status int32) {
	if f.interruptBroken && d.Descriptors.endpoint(endpoint).Interrupt {
		return statusProtocol
	}
	status = f.errors[endpoint]
	if status != 0 {
		f.errors, f.outOfStep = nil, map[byte]bool{endpoint: true}
	}
	return status
}

// dropsPacket reports whether an endpoint's next packet is lost because the data toggle is out of step.
// The receiver takes that packet for a repeat and discards it. After that, both sides are in step again.
func (f *faults) dropsPacket(endpoint byte) bool {
	drops := f.outOfStep[endpoint]
	delete(f.outOfStep, endpoint)
	return drops
}

func (f *faults) transmit(d *Device, endpoint byte) ([]byte, bool) {
	if f.noticesHeld && d.Descriptors.endpoint(endpoint).Interrupt {
		return nil, false
	}
	if endpoint == f.in {
		if packet, ok := f.queue.Take(); ok {
			return packet, true
		}
	}
	return d.Firmware.Transmit(endpoint)
}

// Listening reports whether a host is waiting on an interrupt endpoint. If so, it has dealt with every event so far.
func (d *Device) Listening() (listening bool) {
	d.Do(func() {
		listening = slices.ContainsFunc(d.pending, func(u *urb) bool { return d.Descriptors.endpoint(u.endpoint).Interrupt })
	})
	return listening
}
