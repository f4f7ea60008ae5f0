package ifdhandler

import (
	"errors"
	"fmt"
	"sync/atomic"

	"ifdmct/reader"
)

// device is an open reader, shared by its slots. It receives the reader's events.
type device struct {
	*reader.Reader
	name, label string
	config      reader.Config
	warn        func(error)

	slots []atomic.Pointer[slot] // nil where not open

	stopListening func()
	polled        atomic.Bool // no events come
	notifies      atomic.Bool // the reader has shown that it reports changes
}

func newDevice(name string, r *reader.Reader, config reader.Config, warn func(error)) *device {
	d := &device{
		Reader: r, name: name, label: "reader " + r.ID.String(), config: config, warn: warn,
		slots: make([]atomic.Pointer[slot], len(r.Slots)), stopListening: func() {},
	}
	d.polled.Store(r.Listen == nil)
	if r.Listen != nil {
		d.stopListening = r.Listen(d)
	}
	return d
}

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
func (d *device) Recheck() {
	for i := range d.slots {
		if s := d.slots[i].Load(); s != nil {
			s.presence.markStale()
		}
	}
}

// Stopped implements the front ends' Events.
func (d *device) Stopped(cause error) {
	d.polled.Store(true)
	d.Recheck()
	if !errors.Is(cause, reader.ErrGone) {
		d.warn(fmt.Errorf("%s: its interrupt endpoint has failed, so it is polled from now on: %w", d.label, cause))
	}
}
