// Package pcscdmodel puts the driver and a virtual reader behind the PC/SC interfaces within one process, where a fake clock works.
//
// It follows pcscd 1.9.9 as far as the tool needs: one slot, shared and direct connections, one client at a time.
// It never powers an unused card down. `make test-long` runs the same tests on a real pcscd, which checks this model.
package pcscdmodel

import (
	"errors"
	"sync"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/turn"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

const lun ifdhandler.Lun = 0

// Daemon is a running model. It is its own pcsc.Context.
type Daemon struct {
	name   string
	driver *ifdhandler.Handler

	calls    turn.Lock // held during each call to the driver but its wait; guards the next two
	powered  bool
	protocol pcsc.Protocol // NoProtocol until one has been chosen since the last power action

	mu      sync.Mutex
	flags   pcsc.State
	events  int // insertions and removals
	atr     []byte
	changed chan struct{} // closed and replaced at each event
}

// Start serves a reader until the test ends, and returns it as a client sees it.
func Start(t rig.T, reader *virtual.Reader, s settings.Settings) rig.Slot {
	t.Helper()
	d := &Daemon{name: reader.Model.Name + " 00 00", calls: turn.New(), flags: pcsc.Empty, changed: make(chan struct{})}
	var readers rig.Switchboard
	d.driver = ifdhandler.New(s, func(error) {})
	d.driver.DialSocket = readers.Dial
	rig.Check(t, d.driver.Open(lun, readers.Add(reader)))
	d.look() // pcscd serves nobody before that
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for d.driver.Wait(lun, 10*time.Minute) == nil {
			d.look()
		}
	}()
	t.Cleanup(func() {
		_ = d.driver.Close(lun) // it ends the wait, whatever else it reports
		<-ended
	})
	return rig.Slot{Reader: reader, Context: d, Name: d.name}
}

// look is one pass of pcscd's event thread: it asks for the card, and powers a new one.
func (d *Daemon) look() {
	d.calls.Lock()
	defer d.calls.Unlock()
	present, err := d.driver.Presence(lun)
	if state, _, _ := d.now(); err != nil || present == (state&pcsc.Present != 0) {
		return
	}
	d.powered = false
	if present {
		_ = d.power(ifdhandler.PowerUp) // a failure shows as a mute card
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case !present:
		d.flags, d.atr = pcsc.Empty, nil
	case d.powered:
		d.flags = pcsc.Present
	default:
		d.flags = pcsc.Present | pcsc.Mute
	}
	d.events++
	close(d.changed)
	d.changed = make(chan struct{})
}

// power asks for the card's presence first, as pcscd does.
func (d *Daemon) power(action ifdhandler.Action) error {
	var atr []byte
	present, err := d.driver.Presence(lun)
	if err == nil && !present {
		err = ifdhandler.ErrNoCard
	}
	if err == nil {
		atr, err = d.driver.Power(lun, action)
	}
	d.powered, d.protocol = err == nil, pcsc.NoProtocol
	d.mu.Lock()
	defer d.mu.Unlock()
	d.atr = atr
	if d.powered {
		d.flags &^= pcsc.Mute
	}
	return err
}

func (d *Daemon) now() (state pcsc.State, atr []byte, changed <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.flags | pcsc.State(d.events)<<16, d.atr, d.changed
}

// ListReaders implements pcsc.Context.
func (d *Daemon) ListReaders() ([]string, error) { return []string{d.name}, nil }

// GetStatusChange implements pcsc.Context.
func (d *Daemon) GetStatusChange(reader string, known pcsc.State, timeout time.Duration) (pcsc.State, []byte, error) {
	if reader != d.name {
		return known, nil, errNoSuchReader
	}
	expiry := time.After(timeout)
	for {
		state, atr, changed := d.now()
		if state != known {
			return state, atr, nil
		}
		select {
		case <-changed:
		case <-expiry:
			return known, nil, pcsc.ErrTimeout
		}
	}
}

// Release implements pcsc.Context.
func (*Daemon) Release() error { return nil }

var errNoSuchReader = errors.New("the model has no such reader")
