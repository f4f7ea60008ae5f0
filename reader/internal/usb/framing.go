package usb

import (
	"bytes"
	"errors"
)

// Framing reads messages whose header gives their length.
type Framing struct {
	Header int                       // size of the header
	Length func(header []byte) int64 // size of what follows it
	Usual  int                       // the longest message that is expected
	Limit  int                       // the longest that is accepted

	// ByPacket makes Read fetch the first packet alone, and then only as much as the header announces. It is for a
	// reader that sends no empty packet after a message whose last packet is full, so that a larger read would hang. It
	// costs a second transfer for long messages. Read sets it when it meets such a reader.
	ByPacket bool
}

// maxRead limits the size of one transfer, because gousb copies the whole buffer however little arrives.
const maxRead = 4096

// maxPadding is the size of the largest CCID message.
const maxPadding = 10 + 65544

// Read returns the next message without any padding, and reports whether it is complete. The message may be empty.
func (f *Framing) Read(x *Exchange) (message []byte, whole bool, err error) {
	size := min(f.Usual+1, maxRead)
	if f.ByPacket {
		size = 1
	}
	for first, padding := len(x.chunks), 0; ; {
		data, full, err := x.Read(size)
		// Skip packets of zeros. No message starts with one, so they are the padding of an earlier message.
		for len(message) == 0 && padding < maxPadding && isPadding(data, x.pipe.in.PacketSize) {
			data, padding = data[x.pipe.in.PacketSize:], padding+x.pipe.in.PacketSize
		}
		message = append(message, data...)
		total := int64(f.Header)
		if len(message) >= f.Header {
			total += f.Length(message)
		}
		switch {
		case int64(len(message)) >= total && (err == nil || errors.Is(err, ErrTimeout)):
			f.ByPacket = f.ByPacket || err != nil
			x.foundMessage(first)
			return message[:total], true, nil
		case err != nil:
			return nil, false, err
		case !full || total > int64(f.Limit):
			return message, false, nil
		}
		if len(message) > 0 {
			size = min(int(total)-len(message), maxRead)
		}
	}
}

func isPadding(data []byte, packetSize int) bool {
	return len(data) >= packetSize && data[0] == 0 && bytes.Count(data[:packetSize], []byte{0}) == packetSize
}
