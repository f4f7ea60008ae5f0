// Package usb is the driver's only access to USB. A real Device is found with gousb, and then used through usbfs or
// gousb. A virtual reader is reached over USB/IP on a Unix socket.
package usb

import (
	"context"
	"encoding/binary"
	"errors"
	"time"
)

// Errors of a Device or a Pipe.
var (
	ErrGone    = errors.New("the reader is unplugged")
	ErrStall   = errors.New("the reader stalled a USB endpoint")
	ErrTimeout = errors.New("the reader did not answer in time")
	// ErrBus is babble or a transaction error, as from a bad cable.
	ErrBus = errors.New("a USB transfer was corrupted")
)

// Halted reports whether err may have left the two ends of an endpoint disagreeing on its data toggle. The next packet
// would then be dropped as a repeat. That includes ErrBus, after which an xHCI controller resets its own toggle but not
// the reader's.
func Halted(err error) bool { return errors.Is(err, ErrStall) || errors.Is(err, ErrBus) }

const (
	in             = 0x80 // direction bit of endpoints and request types
	controlTimeout = 3 * time.Second
)

// Setup is a control request. Its length is that of the data.
type Setup struct {
	Type, Request byte
	Value, Index  uint16
}

func (s Setup) bytes(length int) [8]byte {
	packet := [8]byte{s.Type, s.Request}
	binary.LittleEndian.PutUint16(packet[2:], s.Value)
	binary.LittleEndian.PutUint16(packet[4:], s.Index)
	binary.LittleEndian.PutUint16(packet[6:], uint16(length))
	return packet
}

// Device is an open USB device. Different endpoints may be used at the same time.
type Device interface {
	// Transport names the way by which the device is reached.
	Transport() string
	// Location returns the bus number and the device's address on it.
	Location() (bus, address int)
	// Path returns an interface's name in sysfs, such as 1-2.3:1.0, or "" if it has none.
	Path(number int) string
	// Control makes a control transfer, with a time-out.
	Control(s Setup, data []byte) (int, error)
	// Claim claims one interface. If detach is set, it takes the interface away from its kernel driver until Close.
	Claim(i Interface, detach bool) error
	// ClearHalt lets an endpoint work again after an error that Halted reports.
	ClearHalt(endpoint byte) error
	// Submit starts a write. Unless Submit fails, the caller must call wait exactly once. Cancelling wait's context
	// cancels the write.
	Submit(endpoint byte, data []byte) (wait func(context.Context) error, err error)
	// Read makes one transfer. If ctx ends first, it returns the cause and whatever had arrived.
	Read(ctx context.Context, endpoint byte, buffer []byte) (int, error)
	// Collect picks up the transfers that have completed, on a transport that does not do so in the background. The end
	// of any transfer picks them up too.
	Collect()
	// IsReading reports whether a Read of the interrupt endpoint is waiting, with no completed transfer picked up for
	// it yet.
	IsReading(endpoint byte) bool
	// Close releases the device. No transfer may be in flight.
	Close() error
}

// requestClearHalt clears a halt with a control request. That resets the data toggle only on the device's side.
func requestClearHalt(d Device, endpoint byte) error {
	const toEndpoint, clearFeature = 0x02, 1
	_, err := d.Control(Setup{Type: toEndpoint, Request: clearFeature, Index: uint16(endpoint)}, nil)
	return err
}
