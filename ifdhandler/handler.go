// Package ifdhandler implements pcscd's IFD handler interface in Go types. It manages Luns and slots, detects cards,
// tracks their state and presence, and serves tags and control codes.
//
// Only package cgo uses it. New takes an internal type, so programs outside this module cannot call it.
package ifdhandler

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
	"ifdmct/protocols/processor"
	"ifdmct/reader"
)

// Errors that pcscd has a code for.
var (
	ErrNoCard      = reader.ErrNoCard
	ErrGone        = reader.ErrGone
	ErrTimeout     = reader.ErrTimeout
	ErrNotReader   = reader.ErrNotReader
	ErrContactless = reader.ErrContactless
	ErrProtocol    = processor.ErrProtocol
	ErrUnknownTag  = errors.New("unknown tag")
	ErrUnsupported = errors.New("not supported")
)

var errClosed = errors.New("the channel is not open")

// Lun names a slot: the reader's index in the high 16 bits, and the slot's number in the low ones.
type Lun uint32

func (l Lun) reader() uint16 { return uint16(l >> 16) }
func (l Lun) slot() int      { return int(l & 0xFFFF) }

// Handler serves any number of readers. All methods are safe for concurrent use.
type Handler struct {
	// DialSocket may be set before the first Open, to reach virtual readers within the process.
	DialSocket reader.SocketDialer
	// TimeAsleep may also be set before the first Open. It replaces the clock that tells how long the machine has been
	// suspended in total.
	TimeAsleep func() time.Duration

	settings settings.Settings
	warn     func(error)

	mu      sync.Mutex
	devices map[uint16]*device // by reader index; an entry is nil while its reader is being opened or closed
	records records            // open while there are devices
}

// New returns a handler. warn receives the errors that no call can return, such as a trace file that cannot be written.
func New(s settings.Settings, warn func(error)) *Handler {
	return &Handler{settings: s, warn: warn, devices: map[uint16]*device{}}
}

// Open opens a slot. If it is the reader's first slot, Open opens the reader too. After a failure, the Lun is free
// again.
func (h *Handler) Open(lun Lun, deviceName string) error {
	first, records, err := h.join(lun, deviceName)
	if !first {
		return err
	}
	// No lock is held here, so that a reader that is slow to open does not keep other readers waiting.
	var d *device
	defer func() { h.endReservation(lun, d) }()
	config := reader.Config{Settings: h.settings, Recorder: trace.NewRecorder(records.trace), DialSocket: h.DialSocket}
	opened, err := openDevice(deviceName, config, h.TimeAsleep, h.warn)
	if err != nil {
		if errors.Is(err, ErrGone) {
			// The error is not wrapped: ErrGone is reported as an empty slot, but here it must be an ordinary failure.
			return fmt.Errorf("%s: %s", deviceName, err.Error())
		}
		return fmt.Errorf("%s: %w", deviceName, err)
	}
	if lun.slot() >= len(opened.slots) {
		return errors.Join(fmt.Errorf("%s has no slot %d", deviceName, lun.slot()), opened.close())
	}
	d, opened.apdus = opened, records.apdus
	d.slots[lun.slot()].Store(newSlot(d, lun.slot()))
	d.listen()
	return nil
}

// join opens a further slot of a reader that is already open. If the reader is not open, join reserves its index and
// returns true. The caller must then call endReservation.
func (h *Handler) join(lun Lun, deviceName string) (first bool, r records, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if d, taken := h.devices[lun.reader()]; taken {
		if d == nil || d.name != deviceName || lun.slot() >= len(d.slots) || d.slots[lun.slot()].Load() != nil {
			return false, r, fmt.Errorf("%s cannot have Lun %X", deviceName, uint32(lun))
		}
		d.slots[lun.slot()].Store(newSlot(d, lun.slot()))
		return false, r, nil
	}
	if len(h.devices) == 0 {
		h.records = openRecords(h.settings, h.warn)
	}
	h.devices[lun.reader()] = nil
	return true, h.records, nil
}

// endReservation stores d under the reader index that was reserved for lun. A nil d frees the index.
func (h *Handler) endReservation(lun Lun, d *device) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.devices[lun.reader()] = d
	if d == nil {
		delete(h.devices, lun.reader())
	}
	if len(h.devices) == 0 {
		h.records.close(h.warn)
		h.records = records{}
	}
}

// Close ends any call on the slot, and powers its card down. When a reader's last slot is closed, the reader is closed
// too.
func (h *Handler) Close(lun Lun) error {
	s, err := h.slot(lun)
	if err != nil {
		return err
	}
	s.close()
	if !h.leave(lun, s) {
		return nil
	}
	defer h.endReservation(lun, nil)
	return s.device.close()
}

// leave removes a slot from its reader, and reports whether it was the last open slot. If so, the reader's index stays
// reserved until endReservation.
func (h *Handler) leave(lun Lun, s *slot) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !s.device.slots[lun.slot()].CompareAndSwap(s, nil) {
		return false
	}
	for i := range s.device.slots {
		if s.device.slots[i].Load() != nil {
			return false
		}
	}
	h.devices[lun.reader()] = nil
	return true
}

func (h *Handler) slot(lun Lun) (*slot, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if d := h.devices[lun.reader()]; d != nil && lun.slot() < len(d.slots) {
		if s := d.slots[lun.slot()].Load(); s != nil {
			return s, nil
		}
	}
	return nil, fmt.Errorf("%w: Lun %X", errClosed, uint32(lun))
}

// use runs f while holding the slot's lock.
func use[T any](h *Handler, lun Lun, f func(*slot) (T, error)) (result T, err error) {
	s, err := h.slot(lun)
	if err != nil {
		return result, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.alive.Err() != nil {
		return result, errClosed
	}
	s.noteBlindSpell()
	result, err = f(s)
	if err != nil {
		s.noteFailure(err)
		err = fmt.Errorf("%s: %w", s.device.label, err)
	}
	return result, err
}
