package usb

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"ifdmct/internal/driver/safe"
	"ifdmct/internal/driver/trace"
)

const (
	// maxFailures is how many reads in a row may fail before the endpoint counts as broken.
	maxFailures = 5
	// steady is how long a read must stay pending to show that the endpoint works.
	steady = 10 * time.Second
	// awake replaces steady for a read that is ended by a suspend, which is not the endpoint's fault.
	awake = time.Second
	// A failed read is first repeated at once, and then after pauses that grow by retryStep. Once the endpoint counts
	// as broken, the pause is brokenPause.
	retryStep   = 100 * time.Millisecond
	brokenPause = 5 * time.Second
)

// Reception is told how well an interrupt endpoint works. Its methods must not block.
type Reception interface {
	// Missed reports a failed read, in which a message may have been lost. After a suspend, the cause can be ErrGone
	// although the device is still there.
	Missed(cause error)
	// Deaf reports that reads keep failing. Nothing more is reported until Hearing is called. The cause is ErrGone only
	// if the device has really been unplugged.
	Deaf(cause error)
	// Hearing reports that the endpoint works again.
	Hearing()
}

// Listener reads an interrupt endpoint.
type Listener struct {
	device    Device
	endpoint  Endpoint
	recorder  *trace.Recorder
	reception Reception
	message   func(data []byte)

	deaf   atomic.Bool
	cancel context.CancelFunc
	done   chan struct{}
}

// Listen reads an interrupt endpoint until Stop is called. It passes each message to the function message, whose data
// is valid only during that call.
func Listen(d Device, e Endpoint, recorder *trace.Recorder, r Reception, message func(data []byte)) *Listener {
	ctx, cancel := context.WithCancel(context.Background())
	l := &Listener{device: d, endpoint: e, recorder: recorder, reception: r, message: message, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(l.done)
		if err := safe.Call(func() error { l.listen(ctx); return nil }); err != nil {
			_ = safe.Call(func() error { l.becomeDeaf(err); return nil }) // a second panic cannot be reported
		}
	}()
	return l
}

// Stop ends the listener, and returns once it has made its last callback.
func (l *Listener) Stop() {
	l.cancel()
	<-l.done
	l.deaf.Store(true) // so that the reader's last commands wait for no notices
}

// CatchUp returns once every message that has arrived from the device has been handled. If that takes too long, it
// reports a missed message and returns.
func (l *Listener) CatchUp(ctx context.Context) {
	const patience, pause = 2 * time.Second, time.Millisecond
	// The listener starts a read only when it has handled the last message, so a pending read shows that it has caught
	// up.
	for waited := time.Duration(0); !l.device.IsReading(l.endpoint.Address) && !l.deaf.Load() && ctx.Err() == nil; time.Sleep(pause) {
		if waited += pause; waited > patience {
			l.reception.Missed(ErrTimeout)
			return
		}
	}
}

func (l *Listener) listen(ctx context.Context) {
	buffer := make([]byte, l.endpoint.PacketSize)
	for failures := 0; ; {
		began := time.Now()
		n, err := l.read(ctx, buffer)
		if ctx.Err() != nil {
			return
		}
		if pending := time.Since(began); err == nil || pending >= steady || (pending >= awake && errors.Is(err, ErrGone)) {
			failures = 0 // failures that are far apart do not add up
		}
		if err != nil {
			failures++
			l.recoverFrom(ctx, err, failures)
		} else if n > 0 {
			l.recorder.Record(newTransfer(l.device, trace.Interrupt, l.endpoint.Address, buffer[:n]))
			l.message(buffer[:n])
		}
	}
}

// read makes one transfer, and detects when a broken endpoint works again.
func (l *Listener) read(ctx context.Context, buffer []byte) (int, error) {
	if !l.deaf.Load() {
		return l.device.Read(ctx, l.endpoint.Address, buffer)
	}
	trial, cancel := context.WithTimeoutCause(ctx, steady, errSteady)
	defer cancel()
	n, err := l.device.Read(trial, l.endpoint.Address, buffer)
	if err != nil && !errors.Is(err, errSteady) {
		return n, err
	}
	l.deaf.Store(false)
	l.reception.Hearing()
	return n, nil
}

var errSteady = errors.New("the read has stayed pending")

func (l *Listener) recoverFrom(ctx context.Context, err error, failures int) {
	pause := brokenPause
	switch {
	case l.deaf.Load():
	case failures < maxFailures:
		l.reception.Missed(err)
		pause = time.Duration(failures-1) * retryStep
	case errors.Is(err, ErrGone) && l.isPluggedIn():
		l.becomeDeaf(fmt.Errorf("the device still answers, but reads of that endpoint fail as if %v", err)) //nolint:errorlint // it must not pass for ErrGone
	default:
		l.becomeDeaf(err)
	}
	if Halted(err) {
		_ = l.device.ClearHalt(l.endpoint.Address) // the next read shows whether that worked
	}
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	}
}

func (l *Listener) becomeDeaf(cause error) {
	l.reception.Deaf(cause)
	l.deaf.Store(true)
}

func (l *Listener) isPluggedIn() bool {
	const getStatus = 0
	request := Setup{Type: in, Request: getStatus}
	_, err := l.device.Control(request, make([]byte, 2))
	if errors.Is(err, ErrSuspended) { // the request was not sent
		_, err = l.device.Control(request, make([]byte, 2))
	}
	return err == nil || errors.Is(err, ErrStall)
}
