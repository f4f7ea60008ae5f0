package usb

import (
	"context"
	"fmt"
	"sync/atomic"
)

// ErrSuspended refuses the first command after a suspend. It counts as ErrGone, since anything may have happened to the
// device and its cards meanwhile.
var ErrSuspended = fmt.Errorf("the machine has been suspended, which counts as if %w", ErrGone)

// Watched returns d with a call of suspends before each command and each read of notices. That counts the machine's suspends so far.
// The first command after each one does not go out.
func Watched(d Device, suspends func() int64) Device {
	w := &watched{Device: d, suspends: suspends}
	w.known.Store(suspends())
	return w
}

type watched struct {
	Device
	suspends  func() int64
	known     atomic.Int64 // at the last command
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
		w.suspends() // one between two reads fails neither
	}
	return w.Device.Read(ctx, endpoint, buffer)
}
