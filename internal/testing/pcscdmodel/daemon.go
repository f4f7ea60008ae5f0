// Package pcscdmodel is a small model of pcscd. It puts the driver and a virtual reader behind the PC/SC interfaces, all within the
// test's process, so that the test can run on a fake clock.
//
// It behaves as pcscd 1.9.9 does, as far as the tests need. It has one slot, shared and direct connections, and no transactions.
// `make test-long` also runs the tool's tests on a real pcscd, which checks that this model is right.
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

// Happening is an event in the model, which a test can observe.
type Happening uint8

// The events that StartObserved reports.
const (
	Found     Happening = iota // the driver has reported a new card
	PoweredUp                  // a power-up or reset has succeeded
	Inserted                   // programs are told of the card, after its first power-up
	Removed
)

// supply is what pcscd believes about the card's power. Each time that the driver's Wait returns, a card that no program uses goes
// one step down: from justReleased to unused, or from unused to unpowered.
type supply uint8

const (
	unpowered supply = iota
	unused
	justReleased
	inUse
)

// Daemon is a running model of pcscd. It also implements pcsc.Context, so a test can use it as a client would.
type Daemon struct {
	rig.Switchboard
	name    string
	driver  *ifdhandler.Handler
	observe func(Happening)

	calls    turn.Lock // held during every call to the driver except Wait; guards the other fields of this group
	supply   supply
	protocol pcsc.Protocol // NoProtocol until one has been chosen since the last power action
	users    int
	removals int // counts the removals. A connection fails once this has changed
	resets   int // counts the resets, which make a connection fail too

	mu      sync.Mutex
	flags   pcsc.State
	events  int // insertions and removals
	atr     []byte
	changed chan struct{} // closed and replaced at each event
}

// Start serves a reader until the test ends, and returns the reader's slot as a client sees it.
func Start(t rig.T, reader *virtual.Reader, s settings.Settings) rig.Slot {
	t.Helper()
	d := StartObserved(t, reader, s, func(Happening) {})
	return rig.Slot{Reader: reader, Context: d, Name: d.name}
}

// StartObserved is like Start, but calls observe for each event in the model.
func StartObserved(t rig.T, reader *virtual.Reader, s settings.Settings, observe func(Happening)) *Daemon {
	t.Helper()
	d := &Daemon{name: reader.Model.Name + " 00 00", observe: observe, calls: turn.New(), flags: pcsc.Empty, changed: make(chan struct{})}
	d.driver = ifdhandler.New(s, func(error) {})
	d.driver.DialSocket, d.driver.TimeAsleep = d.Dial, d.TimeAsleep
	rig.Check(t, d.driver.Open(lun, d.Add(reader)))
	timeout := d.look() // pcscd serves no client before it has first looked for a card
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for d.driver.Wait(lun, timeout) == nil {
			d.stepDown()
			timeout = d.look()
		}
	}()
	t.Cleanup(func() {
		_ = d.driver.Close(lun) // Close ends the wait, even if it returns an error
		<-ended
	})
	return d
}

func (d *Daemon) stepDown() {
	d.calls.Lock()
	defer d.calls.Unlock()
	switch d.supply {
	case unused:
		_ = d.power(ifdhandler.PowerDown) // pcscd ignores the result
	case justReleased:
		d.supply = unused
	case unpowered, inUse:
	}
}

// look is one pass of pcscd's event thread. It asks the driver whether a card is present, and powers a new card up. It returns the
// time-out for the next wait.
func (d *Daemon) look() time.Duration {
	d.calls.Lock()
	defer d.calls.Unlock()
	present, err := d.driver.Presence(lun)
	switch state, _, _ := d.now(); {
	case err != nil:
		d.publish(pcsc.Unaware) // existing connections are not told, and stay valid if a card is found and powered up later
	case present && state&pcsc.Present == 0:
		d.observe(Found)
		flags := pcsc.Present
		if d.power(ifdhandler.PowerUp) != nil {
			flags |= pcsc.Mute
		}
		d.observe(Inserted)
		d.publish(flags)
	case !present && state&pcsc.Empty == 0:
		d.supply = unpowered
		d.removals++
		d.observe(Removed)
		d.publish(pcsc.Empty)
	}
	if d.supply == unused {
		return 5 * time.Second
	}
	return 10 * time.Minute
}

func (d *Daemon) publish(flags pcsc.State) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.flags = flags; flags&pcsc.Present == 0 {
		d.atr = nil
	}
	d.events++
	close(d.changed)
	d.changed = make(chan struct{})
}

// power runs a power action. Like pcscd, it first asks whether a card is present.
func (d *Daemon) power(action ifdhandler.Action) error {
	var atr []byte
	present, err := d.driver.Presence(lun)
	if err == nil && !present {
		err = ifdhandler.ErrNoCard
	}
	if err == nil {
		atr, err = d.driver.Power(lun, action)
	}
	d.supply, d.protocol = unpowered, pcsc.NoProtocol
	if action == ifdhandler.PowerDown {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.atr = atr
	if err == nil {
		d.supply, d.flags = unused, d.flags&^pcsc.Mute
		d.observe(PoweredUp)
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
