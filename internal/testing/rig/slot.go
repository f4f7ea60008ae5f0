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
	// LosesNotices is for a driver that cannot be relied on to tell pcscd of a card. Never set it for ours.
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

// prompt makes pcscd ask the reader for its card, as it does whenever a slot's last connection ends.
func (s Slot) prompt(t T) {
	t.Helper()
	c, err := s.Connect(s.Name, pcsc.Direct, pcsc.NoProtocol)
	Check(t, err)
	Check(t, c.Disconnect(pcsc.Leave))
}

// AwaitNotices waits until the driver has taken the reader's notices. A test can change cards faster than
// they arrive, and a late one looks like a swap.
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

// Use loads a card and connects to it for the time of f.
func (s Slot) Use(t T, card *virtual.Card, f func(pcsc.Card)) {
	t.Helper()
	s.Load(t, card)
	c, err := s.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
	Check(t, err)
	defer c.Disconnect(pcsc.Leave) //nolint:errcheck // f may have removed the card
	f(c)
}

// RunMemory runs the whole memory-card scenario.
func (s Slot) RunMemory(t T, card *virtual.Card, dialect Dialect) {
	t.Helper()
	s.Use(t, card, func(c pcsc.Card) {
		atr, err := c.Status()
		Check(t, err)
		(&Session{T: t, Conn: c, Reader: s.Reader, Card: card, ATR: atr, Dialect: dialect}).Run()
	})
}

// RunEcho has both processor cards echo data of several sizes.
func (s Slot) RunEcho(t T) {
	t.Helper()
	for _, name := range []string{"t0", "t1"} {
		s.Use(t, Card(t, name), func(c pcsc.Card) {
			// 52 and 48 bytes make answers of exactly one packet.
			for _, n := range []int{1, 48, 52, 255} {
				Check(t, Echo(c, name == "t0", Random(1, n)))
			}
		})
	}
}
