package rig

import (
	"errors"
	"slices"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// Slot is a virtual reader's first slot, as a client of pcscd sees it.
type Slot struct {
	*virtual.Reader
	pcsc.Context
	Name string
	// LosesNotices must be set if the reader's driver sometimes fails to tell pcscd that a card has come or gone. Never set it
	// for our driver.
	LosesNotices bool
}

// AwaitCard waits until pcscd has seen a card come or go.
func (s Slot) AwaitCard(t T, present bool) pcsc.State {
	t.Helper()
	const overdue = 500 * time.Millisecond
	seen := func(state pcsc.State) bool { return state&pcsc.Present != 0 == present }
	deadline := time.Now().Add(Patience)
	state, err := pcsc.Await(s.Context, s.Name, overdue, seen)
	for errors.Is(err, pcsc.ErrTimeout) && time.Now().Before(deadline) {
		if s.LosesNotices {
			s.prompt(t)
		}
		state, err = pcsc.Await(s.Context, s.Name, overdue, seen)
	}
	if err != nil {
		t.Fatalf("%s: waiting for present=%t: %v", s.Name, present, err)
	}
	return state
}

// prompt makes pcscd ask the driver whether a card is present. pcscd does that whenever a slot's last connection ends.
func (s Slot) prompt(t T) {
	t.Helper()
	c, err := s.Connect(s.Name, pcsc.Direct, pcsc.NoProtocol)
	Check(t, err)
	Check(t, c.Disconnect(pcsc.Leave))
}

// AwaitNotices waits until the driver has received all the reader's notices. A test can change cards faster than the notices
// arrive, and the driver would take a late notice for a swap.
func AwaitNotices(t T, reader *virtual.Reader) {
	t.Helper()
	last := reader.Descriptors.Interfaces[len(reader.Descriptors.Interfaces)-1]
	if slices.ContainsFunc(last.Endpoints, func(e usbip.Endpoint) bool { return e.Interrupt }) {
		Eventually(t, "the interrupt pipe", reader.Listening)
	}
}

// Load replaces the card, and waits until pcscd has powered the new one.
func (s Slot) Load(t T, card *virtual.Card) pcsc.State {
	t.Helper()
	s.Remove()
	s.awaitMove(t, false)
	s.Insert(card)
	return s.awaitMove(t, true)
}

func (s Slot) awaitMove(t T, present bool) pcsc.State {
	t.Helper()
	if !s.LosesNotices {
		AwaitNotices(t, s.Reader)
	}
	return s.AwaitCard(t, present)
}

// Use inserts a card, connects to it, calls f, and disconnects.
func (s Slot) Use(t T, card *virtual.Card, f func(pcsc.Card)) {
	t.Helper()
	s.Load(t, card)
	c, err := s.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
	Check(t, err)
	defer c.Disconnect(pcsc.Leave) //nolint:errcheck // f may have removed the card
	f(c)
}

// RunMemory inserts a memory card, and tries every command of a dialect on it: see [Session.Run].
func (s Slot) RunMemory(t T, card *virtual.Card, dialect Dialect) {
	t.Helper()
	s.Use(t, card, func(c pcsc.Card) {
		atr, err := c.Status()
		Check(t, err)
		(&Session{T: t, Conn: c, Reader: s.Reader, Card: card, ATR: atr, Dialect: dialect}).Run()
	})
}

// RunEcho makes a T=0 card and a T=1 card echo data of several sizes.
func (s Slot) RunEcho(t T) {
	t.Helper()
	for _, name := range []string{"t0", "t1"} {
		s.Use(t, Card(t, name), func(c pcsc.Card) {
			// With 48 or 52 bytes, depending on the protocol, the reader's answer fills exactly one USB packet.
			for _, n := range []int{1, 48, 52, 255} {
				Check(t, Echo(c, name == "t0", Random(1, n)))
			}
		})
	}
}
