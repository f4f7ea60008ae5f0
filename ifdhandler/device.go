package ifdhandler

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"ifdmct/internal/driver/trace"
	"ifdmct/reader"
)

// device is an open reader, shared by its slots. It receives the reader's events.
type device struct {
	*reader.Reader
	name, label string
	config      reader.Config
	warn        func(error)
	apdus       *trace.APDULog // nil if there is no APDU log

	slots []atomic.Pointer[slot] // nil for a slot that is not open

	stopListening func()
	polled        atomic.Bool // no notices can be received, so the slots are polled
	notifies      atomic.Bool // the reader has sent a notice, so it is known to report changes
}

// openDevice opens a reader, with none of its slots open yet.
func openDevice(name string, config reader.Config, timeAsleep func() time.Duration, warn func(error)) (*device, error) {
	d := &device{name: name, config: config, warn: warn, stopListening: func() {}}
	watch := newSuspendWatch(timeAsleep, func() { d.Missed(reader.ErrSuspended) })
	r, err := reader.Open(name, config, watch.count)
	if err != nil {
		return nil, err
	}
	d.Reader, d.label, d.slots = r, "reader "+r.ID.String(), make([]atomic.Pointer[slot], len(r.Slots))
	return d, nil
}

func (d *device) listen() {
	d.polled.Store(d.Listen == nil)
	if d.Listen != nil {
		d.stopListening = d.Listen(d)
	}
}

// reportsChanges reports whether the reader's notices can be relied on, so that its status need not be asked until it
// sends one.
func (d *device) reportsChanges() bool { return d.notifies.Load() && !d.polled.Load() }

func (d *device) close() error {
	d.stopListening()
	return d.Close()
}

// Moved implements the front ends' Events.
func (d *device) Moved(number int, present bool) {
	d.notifies.Store(true)
	if s := d.slots[number].Load(); s != nil {
		s.presence.moved(present)
	}
}

// Recheck implements the front ends' Events.
func (d *device) Recheck(number int) {
	if s := d.slots[number].Load(); s != nil {
		s.presence.report(recheck)
	}
}

// Missed implements the front ends' Events.
func (d *device) Missed(cause error) {
	e := notice
	if errors.Is(cause, reader.ErrGone) {
		e = lost // the reader is unplugged, or the machine has been suspended
	}
	for i := range d.slots {
		if s := d.slots[i].Load(); s != nil {
			s.presence.missed(e)
		}
	}
}

// Deaf implements the front ends' Events.
func (d *device) Deaf(cause error) {
	d.polled.Store(true)
	d.Missed(cause)
	if !errors.Is(cause, reader.ErrGone) {
		d.warn(fmt.Errorf("%s: its interrupt endpoint keeps failing, so it is polled until that works again: %w", d.label, cause))
	}
}

// Hearing implements the front ends' Events.
func (d *device) Hearing() { d.polled.Store(false) }
