package firmware

import (
	"encoding/binary"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/usbip"
)

// LegacyEndpoints are those of the non-CCID ACR38U: bulk out, bulk in, interrupt.
var LegacyEndpoints = []usbip.Endpoint{{Address: 0x02, PacketSize: 64}, {Address: 0x82, PacketSize: 64}, {Address: 0x81, PacketSize: 8, Interrupt: true}}

// Legacy is the firmware of the non-CCID ACR38U.
type Legacy struct {
	line
	memory   acs
	options  byte
	cardType byte
	received []byte
	answers  usbip.Outbox
	events   usbip.Outbox
	stale    staleNotices

	hadParameters bool // instruction 0B, which sets the parameters, has come since the reset
}

// NewLegacy returns the firmware.
func NewLegacy(d *usbip.Device, doubts doubt.Set) *Legacy {
	l := &Legacy{answers: usbip.Outbox{PacketSize: 64, NoEmpty: true}, events: usbip.Outbox{PacketSize: 8}}
	l.line = line{Socket: &Socket{device: d, doubts: doubts}, clockKHz: 4000}
	l.moved = func() {
		event := byte(0xC0)
		if l.card != nil {
			event = 0xC1
		}
		l.events.Put([]byte{1, event, 0, 0})
	}
	l.PowerLoss()
	return l
}

// Sockets implements Firmware.
func (l *Legacy) Sockets() []*Socket { return []*Socket{l.Socket} }

// PowerLoss implements Firmware.
func (l *Legacy) PowerLoss() {
	l.deactivate()
	l.memory, l.options, l.cardType = acs{Socket: l.Socket, legacy: true, page: 8}, 0, 0
	l.answers.Clear()
	l.Configured()
}

// Configured implements usbip.Firmware.
func (l *Legacy) Configured() {
	l.received = nil
	l.events.Clear()
	l.stale.queue(l.doubts, []byte{1, 0xC0, 0, 0}, []byte{1, 0xC1, 0, 0})
}

// Control implements usbip.Firmware.
func (*Legacy) Control(usbip.Setup) ([]byte, bool) { return nil, false }

// Transmit implements usbip.Firmware.
func (l *Legacy) Transmit(endpoint byte) ([]byte, bool) {
	if endpoint == 0x81 {
		if notice, ok := l.stale.take(); ok {
			return notice, true
		}
		return l.events.Take()
	}
	return l.answers.Take()
}

// Receive implements usbip.Firmware.
func (l *Legacy) Receive(_ byte, packet []byte) bool {
	l.received = append(l.received, packet...)
	frame := l.received
	if len(frame) < 4 || len(frame) < 4+int(binary.BigEndian.Uint16(frame[2:])) {
		return true
	}
	l.received = nil
	r := l.handle(frame[1], frame[4:])
	if r.code == fine {
		r.code = 0
	} else {
		r.data = nil
	}
	l.answers.Put(append(binary.BigEndian.AppendUint16([]byte{1, byte(r.code)}, uint16(len(r.data))), r.data...))
	return true
}

func (l *Legacy) handle(instruction byte, data []byte) result {
	const badFrame, notPowered, noCard = 0xF6, 0xF9, 0xFA
	l.hadParameters = instruction == 0x0B || (l.hadParameters && instruction != 0x80)
	l.stale.due = l.stale.due || instruction == 0x80
	isAPDU := instruction == 0xA0 || instruction == 0xA1
	switch {
	case (instruction == 0x02 || instruction == 0x07) && l.doubts.Has(doubt.LegacyRefusesOptions):
		return done(nil, badFrame)
	case instruction == 0x01:
		state := map[[2]bool]byte{{true, false}: 1, {true, true}: 3}[[2]bool{l.card != nil, l.active}]
		return done(append([]byte("ACR38-1100"), 0xFF, 0xFF, 0x30, 0x67, l.cardType, state), fine)
	case instruction == 0x81:
		l.deactivate()
	case len(data) == 0:
		return done(nil, badFrame)
	case instruction == 0x02:
		l.cardType = data[0]
	case instruction == 0x07:
		l.options = data[0]
	case l.card == nil:
		return done(nil, noCard)
	case instruction == 0x80:
		return l.powerOn(data[0])
	case isAPDU && !l.hadParameters && l.doubts.Has(doubt.NeedsParameters):
		return done(nil, badFrame)
	case !l.active && instruction == 0xA0 && l.memory.powersItself(data):
		return l.memory.transfer(data)
	case !l.active:
		return done(nil, notPowered)
	default:
		r := l.talk(instruction, data)
		if l.card == nil {
			r.code = noCard
		} else if r.code < 0x80 {
			r.code = badFrame
		}
		return r
	}
	return done(nil, fine)
}

func (l *Legacy) powerOn(voltage byte) result {
	wasMemory := l.memory.found
	l.memory.found, l.memory.selected = l.options == 0x20 && l.cardType != 0, 0
	if l.memory.found {
		header := l.resetSync()
		if l.doubts.Has(doubt.LegacyHeaderATR) {
			return done(append([]byte{0x3B, 0x04}, header...), fine)
		}
		return done([]byte{0x3B, 0x00}, fine)
	}
	if wasMemory {
		l.deactivate()
	}
	if atr := l.reset(1 << (max(voltage&3, 1) - 1)); atr != nil {
		return done(atr, fine)
	}
	return done(nil, l.resetFailure())
}

func (l *Legacy) talk(instruction byte, data []byte) result {
	switch {
	case instruction == 0xA0 && l.memory.found:
		return l.memory.transfer(data)
	case instruction == 0xA0 && len(data) >= 5 && len(data) <= 5+int(data[4]):
		return done(l.tpdu(data))
	case instruction == 0xA1:
		return done(l.block(data))
	case instruction == 0x0A:
		return done(l.pps(data))
	case instruction == 0x0B && len(data) == 4 && cpu.XOR(data) == 0:
		l.protocol, l.speed = int(data[1]&1), cpu.Speed(data[2])
		return done(nil, fine)
	}
	return done(nil, badLength)
}
