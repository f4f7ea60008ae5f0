package trace

import (
	"encoding/binary"
	"sync/atomic"
)

// This file writes pcapng itself, because a capture library would make the shared object much larger.
const (
	blockSection   = 0x0A0D0D0A
	blockInterface = 1
	blockPacket    = 6

	linkUSBLinux = 220 // LINKTYPE_USB_LINUX_MMAPPED
	usbmonHeader = 64
)

// fileStart begins every pcapng file: it is blockSection, which reads the same in both byte orders.
const fileStart = "\x0A\x0D\x0D\x0A"

var (
	le      = binary.LittleEndian
	lastURB atomic.Uint64
)

func appendBlock(out []byte, kind uint32, body []byte) []byte {
	body = append(body, make([]byte, -len(body)&3)...)
	total := uint32(12 + len(body))
	return le.AppendUint32(append(le.AppendUint32(le.AppendUint32(out, kind), total), body...), total)
}

func appendSection(out []byte) []byte {
	const byteOrder, version, unknownLength = 0x1A2B3C4D, 1, ^uint64(0)
	out = appendBlock(out, blockSection, le.AppendUint64(le.AppendUint32(le.AppendUint32(nil, byteOrder), version), unknownLength))
	return appendBlock(out, blockInterface, le.AppendUint64(nil, linkUSBLinux))
}

// appendTransfer writes the two events that usbmon shows for a transfer: its submission and its completion.
func appendTransfer(out []byte, t Transfer, data []byte) []byte {
	id := lastURB.Add(1)
	if t.Endpoint&0x80 != 0 {
		return appendEvent(appendEvent(out, t, id, 'S', nil), t, id, 'C', data)
	}
	return appendEvent(appendEvent(out, t, id, 'S', data), t, id, 'C', nil)
}

func appendEvent(out []byte, t Transfer, id uint64, event byte, data []byte) []byte {
	var h [usbmonHeader]byte
	le.PutUint64(h[0:], id)
	h[8], h[9], h[10], h[11] = event, byte(t.Kind), t.Endpoint, byte(t.Address)
	le.PutUint16(h[12:], uint16(t.Bus))
	h[14] = '-'
	if t.Kind == Control && event == 'S' {
		h[14] = 0
		copy(h[40:], t.Setup[:])
	}
	if len(data) == 0 {
		h[15] = map[byte]byte{'S': '<', 'C': '>'}[event]
	}
	le.PutUint64(h[16:], uint64(t.Time.Unix()))
	le.PutUint32(h[24:], uint32(t.Time.Nanosecond()/1000))
	le.PutUint32(h[32:], uint32(len(t.Data)))
	le.PutUint32(h[36:], uint32(len(data)))

	micros, size := uint64(t.Time.UnixMicro()), uint32(len(h)+len(data))
	var body []byte
	for _, field := range []uint32{0, uint32(micros >> 32), uint32(micros), size, size} {
		body = le.AppendUint32(body, field)
	}
	return appendBlock(out, blockPacket, append(append(body, h[:]...), data...))
}
