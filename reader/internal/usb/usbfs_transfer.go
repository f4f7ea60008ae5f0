package usb

import (
	"context"
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"ifdmct/internal/driver/safe"
)

// transfer is an endpoint's one URB (USB request block), which is reused for every transfer. All its fields are guarded
// by the device's lock.
//
// The kernel writes to urb and its buffer when the URB is reaped, which any thread may do. That is safe because the
// device keeps references to both until then, and Go does not move objects on the heap.
type transfer struct {
	urb      usbfsURB
	inFlight bool
	awaited  bool          // a caller is waiting for it, under the context whose Done channel is watched
	finished chan struct{} // wakes the listener from a pause
	wait     func(context.Context) error

	watched      <-chan struct{}
	stopWatching func() bool
}

func (d *usbfsDevice) transferOf(endpoint byte) *transfer {
	for _, t := range d.transfers {
		if t.urb.endpoint == endpoint {
			return t
		}
	}
	t := &transfer{urb: usbfsURB{kind: urbBulk, endpoint: endpoint}, stopWatching: func() bool { return false }}
	if endpoint == d.interrupt {
		t.urb.kind, t.finished = urbInterrupt, make(chan struct{}, 1)
	}
	t.wait = func(ctx context.Context) error {
		d.mu.Lock()
		defer d.mu.Unlock()
		_, err := d.await(ctx, t)
		return err
	}
	d.transfers = append(d.transfers, t)
	return t
}

func (d *usbfsDevice) Submit(endpoint byte, data []byte) (func(context.Context) error, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	t := d.transferOf(endpoint)
	return t.wait, d.submit(t, data)
}

func (d *usbfsDevice) Read(ctx context.Context, endpoint byte, buffer []byte) (int, error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	t := d.transferOf(endpoint)
	if err := d.submit(t, buffer); err != nil {
		return 0, err
	}
	return d.await(ctx, t)
}

// Collect reaps the completed transfers, but only while the listener is polling. During a burst of exchanges the
// listener does not poll, so Collect makes no system call. That is safe because the last exchange has reaped too
// recently for a card to have been swapped since.
func (d *usbfsDevice) Collect() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.polling {
		return
	}
	d.reapReady()
	if !d.transferOf(d.interrupt).inFlight {
		d.endPoll() // we have just reaped the transfer that the listener is waiting for
	}
}

func (d *usbfsDevice) IsReading(endpoint byte) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.transferOf(endpoint).inFlight
}

func (d *usbfsDevice) submit(t *transfer, data []byte) error {
	if d.broken != nil {
		return d.broken
	}
	t.urb.buffer, t.urb.length, t.urb.actualLength, t.urb.status = unsafe.SliceData(data), int32(len(data)), 0, 0
	if _, err := ioctl(d.fd, ioctlSubmit, &t.urb); err != nil {
		return kernelError(err)
	}
	t.inFlight = true
	if t.urb.kind == urbBulk {
		d.submitted++
		d.endPoll()
	}
	return nil
}

func (d *usbfsDevice) await(ctx context.Context, t *transfer) (int, error) {
	d.watch(ctx, t)
	if t.urb.kind == urbInterrupt {
		d.awaitQuietly(t)
	}
	for t.inFlight && d.broken == nil {
		if d.reaping {
			d.reaped.Wait()
		} else {
			d.reapNext()
		}
	}
	t.awaited = false
	if t.inFlight {
		return 0, d.broken
	}
	t.urb.buffer = nil
	n := int(t.urb.actualLength)
	switch status := unix.Errno(-t.urb.status); {
	case status == 0:
		return n, nil
	case (status == unix.ENOENT || status == unix.ECONNRESET) && ctx.Err() != nil:
		return n, context.Cause(ctx)
	default:
		return n, kernelError(status)
	}
}

// watch arranges for t to be discarded when ctx ends. It reuses one registration for as long as callers pass the same
// context.
func (d *usbfsDevice) watch(ctx context.Context, t *transfer) {
	t.awaited = true
	if done := ctx.Done(); done != t.watched {
		t.stopWatching()
		t.watched = done
		t.stopWatching = context.AfterFunc(ctx, safe.Callback(func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			if t.awaited && t.watched == done {
				d.discard(t)
			}
		}))
	}
	if ctx.Err() != nil {
		d.discard(t)
	}
}

func (d *usbfsDevice) discard(t *transfer) {
	if t.inFlight && d.broken == nil {
		_, _ = ioctl(d.fd, ioctlDiscard, &t.urb) // it fails if the transfer has just completed
	}
}

// reapNext waits for one completion. Only one thread may do that at a time. Otherwise one thread could reap the other's
// transfer, and leave that thread asleep in the kernel.
func (d *usbfsDevice) reapNext() {
	var address uintptr
	d.reaping = true
	d.mu.Unlock()
	_, err := ioctl(d.fd, ioctlReap, &address)
	d.mu.Lock()
	d.reaping = false
	d.complete(address, err)
}

func (d *usbfsDevice) reapReady() {
	for !d.reaping && d.broken == nil {
		var address uintptr
		_, err := ioctl(d.fd, ioctlReapNow, &address)
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		d.complete(address, err)
	}
}

// complete records the result of reaping. After an unplug, the kernel returns every URB before reaping starts to fail.
func (d *usbfsDevice) complete(address uintptr, err error) {
	if err != nil {
		d.broken = kernelError(err)
	}
	for _, t := range d.transfers {
		if err == nil && uintptr(unsafe.Pointer(&t.urb)) == address {
			t.inFlight = false
			select {
			case t.finished <- struct{}{}:
			default:
			}
		}
	}
	d.reaped.Broadcast()
}

// The listener's pauses during a burst of exchanges. longestPause is also the longest that a notice can be delayed
// after a burst.
const (
	shortestPause = 4 * time.Millisecond
	longestPause  = 128 * time.Millisecond
)

// awaitQuietly waits for an interrupt transfer without slowing exchanges down. Every completion wakes all threads that
// wait on the device file. So during a burst of exchanges, the listener sleeps instead of polling the file, and the
// exchanges reap its transfer for it.
func (d *usbfsDevice) awaitQuietly(t *transfer) {
	for seen, pause := d.submitted, shortestPause; t.inFlight && d.broken == nil; d.reapReady() {
		if d.reaping || d.submitted != seen {
			seen = d.submitted
			d.pause(t, pause)
			pause = min(2*pause, longestPause)
		} else {
			d.poll()
			pause = shortestPause
		}
	}
}

func (d *usbfsDevice) pause(t *transfer, pause time.Duration) {
	d.mu.Unlock()
	defer d.mu.Lock()
	select {
	case <-t.finished:
	case <-time.After(pause):
	}
}

// poll sleeps until something can be reaped, or a bulk transfer is submitted.
func (d *usbfsDevice) poll() {
	d.polling = true
	d.mu.Unlock()
	_, err := unix.Poll([]unix.PollFd{{Fd: int32(d.fd), Events: unix.POLLOUT}, {Fd: int32(d.wake), Events: unix.POLLIN}}, -1)
	if err != nil {
		time.Sleep(shortestPause) // after a signal or a lack of memory; the sleep keeps the loop from spinning
	}
	d.mu.Lock()
	if !d.polling {
		_, _ = unix.Read(d.wake, make([]byte, 8)) // endPoll has written it
	}
	d.polling = false
}

func (d *usbfsDevice) endPoll() {
	if d.polling {
		d.polling = false
		_, _ = unix.Write(d.wake, []byte{1, 0, 0, 0, 0, 0, 0, 0}) // an eventfd refuses a write only if its counter would overflow
	}
}
