package usb

import (
	"context"
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// transfer is an endpoint's one URB, used again and again. All of it is guarded by the device's lock.
//
// The kernel writes to urb and its buffer when the URB is reaped, by whichever thread. The device
// refers to both until then, and Go does not move what is on the heap.
type transfer struct {
	urb      usbfsURB
	inFlight bool
	awaited  bool          // its caller is waiting, with the context that watched names
	finished chan struct{} // tells a pausing listener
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

// Collect spares a burst of exchanges its system call: the last one has reaped more recently than a card can be swapped.
func (d *usbfsDevice) Collect() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.polling {
		return
	}
	d.reapReady()
	if !d.transferOf(d.interrupt).inFlight {
		d.endPoll() // what the listener polls for has just been reaped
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

// watch has the end of ctx discard t. One registration serves for as long as callers bring the same context.
func (d *usbfsDevice) watch(ctx context.Context, t *transfer) {
	t.awaited = true
	if done := ctx.Done(); done != t.watched {
		t.stopWatching()
		t.watched = done
		t.stopWatching = context.AfterFunc(ctx, func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			if t.awaited && t.watched == done {
				d.discard(t)
			}
		})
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

// reapNext waits for one completion. Only one thread may: a second could sleep through its own.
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

// complete notes the result of reaping. After an unplug, the kernel gives every URB back before it fails.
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

// Pauses of the listener while exchanges go on. The longest is also the longest that a notice can be late after them.
const (
	shortestPause = 4 * time.Millisecond
	longestPause  = 128 * time.Millisecond
)

// awaitQuietly waits for an interrupt transfer. Every completion wakes all who wait on the file,
// so the listener keeps away from it during a burst of exchanges, which reap for it meanwhile.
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
		time.Sleep(shortestPause) // a signal, or a lack of memory that must not make this spin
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
		_, _ = unix.Write(d.wake, []byte{1, 0, 0, 0, 0, 0, 0, 0}) // only a counter near its end could refuse
	}
}
