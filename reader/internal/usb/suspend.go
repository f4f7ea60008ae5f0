package usb

import (
	"context"
	"fmt"
	"sync/atomic"
)

// ErrSuspended is the error of the first command after a suspend. It wraps ErrGone, since anything may have happened to
// the device and its cards in the meantime.
var ErrSuspended = fmt.Errorf("the machine has been suspended, so the driver acts as if %w", ErrGone)

// Watched wraps d so that it calls suspends before each command, and before each read of the interrupt endpoint.
// suspends must return how often the machine has been suspended so far. The first command after a suspend is not sent,
// and fails with ErrSuspended.
func Watched(d Device, suspends func() int64) Device {
	w := &watched{Device: d, suspends: suspends}
	w.known.Store(suspends())
	return w
}

type watched struct {
	Device
	suspends  func() int64
	known     atomic.Int64 // the number of suspends at the last command
	interrupt byte         // the claimed interface's endpoint
}

func (w *watched) hasSlept() bool {
	n := w.suspends()
	return w.known.Swap(n) != n
}

func (w *watched) Control(s Setup, data []byte) (int, error) {
	if w.hasSlept() {
		return 0, ErrSuspended
	}
	return w.Device.Control(s, data)
}

func (w *watched) Submit(endpoint byte, data []byte) (func(context.Context) error, error) {
	if w.hasSlept() {
		return nil, ErrSuspended
	}
	return w.Device.Submit(endpoint, data)
}

func (w *watched) Claim(i Interface, detach bool) error {
	w.interrupt = i.Interrupt.Address
	return w.Device.Claim(i, detach)
}

func (w *watched) Read(ctx context.Context, endpoint byte, buffer []byte) (int, error) {
	if endpoint == w.interrupt {
		w.suspends() // a suspend between two reads makes neither fail, so look for one here
	}
	return w.Device.Read(ctx, endpoint, buffer)
}
