//go:build pcscd

package pcscd

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
)

// startFaults are failures of a single USB command. Those that the reader itself reports exist only in CCID.
var startFaults = []struct {
	name     string
	plan     usbip.Plan
	onlyCCID bool
}{
	{name: "lost", plan: usbip.Plan{Tamper: usbip.Lost}},
	{name: "stall in", plan: usbip.Plan{Tamper: usbip.StallIn}},
	{name: "stall out", plan: usbip.Plan{Tamper: usbip.StallOut}},
	{name: "mute", plan: usbip.Plan{Rewrite: rig.FailWith(0xFE)}, onlyCCID: true},
	{name: "hardware error", plan: usbip.Plan{Rewrite: rig.FailWith(0xFB)}, onlyCCID: true},
}

// starter is a program that starts a card in every way that pcscd has.
type starter struct {
	rig.Slot
	newCard func(t rig.T) *virtual.Card
}

// startEveryWay inserts the card, connects, resets the card, and powers it down and up. It stops as soon as the fault has happened,
// because a later start would hide any damage.
func (s starter) startEveryWay(t rig.T, card *virtual.Card, struck *atomic.Bool) {
	s.Insert(card)
	s.AwaitCard(t, true)
	if struck.Load() {
		return
	}
	c, err := s.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
	if err != nil && struck.Load() {
		return
	}
	rig.Check(t, err)
	for _, how := range []pcsc.Disposition{pcsc.Reset, pcsc.Unpower} {
		if !struck.Load() {
			_ = c.Reconnect(pcsc.Shared, pcsc.AnyProtocol, how) // it may fail
		}
	}
	last := pcsc.Reset
	if struck.Load() {
		last = pcsc.Leave
	}
	_ = c.Disconnect(last) // this may fail too
}

// wantWorking connects once, as soon as pcscd shows a card. The driver may have shown a removal first.
func (s starter) wantWorking(t rig.T, card *virtual.Card) {
	rig.AwaitNotices(t, s.Reader)
	s.AwaitCard(t, true)
	c, err := s.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
	rig.Check(t, err)
	if card.Chip == nil {
		rig.Check(t, rig.Echo(c, c.ActiveProtocol() == pcsc.T0, []byte{1, 2, 3}))
	} else {
		rig.Script(t, c, "FF B0 00 00 04 -> A2 13 10 91 90 00")
	}
	rig.Check(t, c.Disconnect(pcsc.Leave))
}

// strike starts a new card in every way, with the plan's fault, and checks that the card then works. It returns false if the starts
// ended before they reached the fault's step.
func (s starter) strike(t rig.T, plan usbip.Plan) bool {
	s.Remove()
	rig.AwaitNotices(t, s.Reader)
	s.AwaitCard(t, false)
	card := s.newCard(t)
	var struck atomic.Bool
	plan.Before = func() { struck.Store(true) }
	s.Inject(plan)
	s.startEveryWay(t, card, &struck)
	if s.Disarm() {
		return false
	}
	s.wantWorking(t, card)
	return true
}

func (s starter) strikeEveryStep(t *testing.T, fault string, plan usbip.Plan) {
	for more := true; more; plan.Skip++ {
		more = false
		t.Run(fmt.Sprintf("%s %s at %d", s.Name, fault, plan.Skip), func(t *testing.T) {
			more = s.strike(t, plan)
			if !more && plan.Skip < 5 {
				t.Fatal("the starts have too few steps")
			}
		})
	}
}

// One USB failure while a card is being started must not leave it unresponsive until it is inserted again. This sweep puts each
// fault at each step of each way in which pcscd starts a card.
func TestNextConnectWorksAfterAnyFailedStart(t *testing.T) {
	if handedOff(t, "scriptor") {
		return
	}
	withATR := func(atr string) func(rig.T) *virtual.Card {
		return func(t rig.T) *virtual.Card { return rig.CardWithATR(t, rig.Hex("%s", atr)) }
	}
	named := func(name string) func(rig.T) *virtual.Card {
		return func(t rig.T) *virtual.Card { return rig.Card(t, name) }
	}
	cases := []struct {
		reader  string
		newCard func(rig.T) *virtual.Card
	}{
		{"scr3310", withATR("3B 02 14 50")}, {"gempc-twin", named("t1")}, {"gempc-twin", withATR("3B 90 95 80 01 84")},
		{"oz776", named("t1")}, {"au9540", named("t1")}, {"acr38-legacy", named("t1")}, {"acr39", named("sle4442")}, {"au9540", named("sle4442")},
	}
	// Most of the time goes in waiting, so each case gets two readers, which share the faults.
	var names []string
	for _, c := range cases {
		names = append(names, c.reader, c.reader)
	}
	d, slots := start(t, daemon.Config{Env: []string{"IFDMCT_TIMEOUT=300ms"}}, names...)
	var running sync.WaitGroup
	for i, slot := range slots {
		running.Go(func() {
			for n, f := range startFaults {
				if n%2 == i%2 && (!f.onlyCCID || slot.Model.Class.Descriptor != nil) {
					starter{slot, cases[i/2].newCard}.strikeEveryStep(t, f.name, f.plan)
				}
			}
		})
	}
	running.Wait()
	if !d.Running() {
		t.Fatal("pcscd has died")
	}
}
