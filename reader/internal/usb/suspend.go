package usb

import (
	"context"
	"fmt"
)

// ErrSuspended refuses the first transfer after a suspend. It counts as ErrGone, since anything may have happened to the
// device and its cards meanwhile.
var ErrSuspended = fmt.Errorf("the machine has been suspended, which counts as if %w", ErrGone)

// Watched returns d with a check before each transfer. If hasSlept reports a suspend, that transfer is not made.
func Watched(d Device, hasSlept func() bool) Device { return watched{Device: d, hasSlept: hasSlept} }

type watched struct {
	Device
	hasSlept func() bool
}

func (w watched) Control(s Setup, data []byte) (int, error) {
	if w.hasSlept() {
		return 0, ErrSuspended
	}
	return w.Device.Control(s, data)
}

func (w watched) Submit(endpoint byte, data []byte) (func(context.Context) error, error) {
	if w.hasSlept() {
		return nil, ErrSuspended
	}
	return w.Device.Submit(endpoint, data)
}

func (w watched) Read(ctx context.Context, endpoint byte, buffer []byte) (int, error) {
	if w.hasSlept() {
		return 0, ErrSuspended
	}
	return w.Device.Read(ctx, endpoint, buffer)
}
