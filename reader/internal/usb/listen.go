package usb

import (
	"context"
	"time"

	"ifdmct/internal/driver/safe"
	"ifdmct/internal/driver/trace"
)

// Listener receives what an interrupt endpoint sends.
type Listener struct {
	Message func(data []byte) // data is valid during the call
	// ReadFailed reports a failed read, after which messages may have been missed.
	// Across a suspend, that can be ErrGone from a device that is still there.
	ReadFailed func()
	// Stopped reports that listening has ended for good.
	Stopped func(cause error)
}

// Listen reads an interrupt endpoint until stop is called, which waits for the last call to l.
func Listen(d Device, e Endpoint, recorder *trace.Recorder, l Listener) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := safe.Call(func() error { return listen(ctx, d, e, recorder, l) }); ctx.Err() == nil {
			_ = safe.Call(func() error { l.Stopped(err); return nil }) // there is nobody left to tell
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func listen(ctx context.Context, d Device, e Endpoint, recorder *trace.Recorder, l Listener) error {
	const maxFailures, pause = 5, 100 * time.Millisecond
	buffer := make([]byte, e.PacketSize)
	for failures := 0; ; {
		n, err := d.Read(ctx, e.Address, buffer)
		if err == nil {
			failures = 0
			if n > 0 {
				recorder.Record(newTransfer(d, trace.Interrupt, e.Address, buffer[:n]))
				l.Message(buffer[:n])
			}
			continue
		}
		failures++
		if failures == maxFailures || ctx.Err() != nil {
			return err
		}
		if Halted(err) {
			_ = d.ClearHalt(e.Address) // the next read tells
		}
		l.ReadFailed()
		select {
		case <-ctx.Done():
		case <-time.After(time.Duration(failures) * pause):
		}
	}
}
