package driver

import (
	"bytes"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/pcscdmodel"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/firmware"
)

// Two programs use a reader through a model of pcscd, while cards are swapped, notices are late, merged or lost,
// queries fail and the machine sleeps. swapmix_steps_test.go has those steps. This file checks these rules:
//
//  1. No command reaches a card other than the one that its handle was connected to.
//  2. Every swap is shown to pcscd.
//  3. A card that stays put is shown as removed only for a reason that docs/presence.md gives.
//  4. The driver sends nothing to an idle reader, if that reader sends notices.
func TestWhatIsMeantForOneCardNeverReachesAnother(t *testing.T) {
	for _, name := range append([]string{"polled"}, rig.Families...) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rapid.Check(t, func(t *rapid.T) {
				rapid.SyncTest(t, func(t *rapid.T) { newMix(t, name).run() })
			})
		})
	}
}

// mix is the state of one run of the test.
type mix struct {
	t        *rapid.T
	reader   *virtual.Reader
	socket   *firmware.Socket // the reader's socket; guarded by the reader's lock
	pcscd    *pcscdmodel.Daemon
	programs [2]program

	polled      bool
	powersCards bool // a new card gets power without a command from the driver
	cards       map[*firmware.Card]*virtual.Card

	lateUntil       time.Time // notices are held back until then
	insertedLate    bool      // one of the held notices is for an insertion
	emptyAtDelay    bool      // the slot was empty when the delay began
	ownNoticeUntil  time.Time // until then, the driver may take any notice for that of the insertion
	interruptFailed time.Time // when the interrupt endpoint last failed
	edges           int       // counts the clock edges on a card's contacts; guarded by the reader's lock

	mu                    sync.Mutex
	found, shown, powered *firmware.Card // the cards that were in the socket when pcscd last found, announced and powered a card
	excused               bool           // something has happened for which the manual allows a removal
	falseRemovals         int
}

// program is a client of pcscd.
type program struct {
	handle pcsc.Card      // nil while it is not connected
	card   *firmware.Card // the card that it connected to
	since  time.Time
}

func newMix(t *rapid.T, name string) *mix {
	m := &mix{t: t, polled: name == "polled" || name == "ftdi", cards: map[*firmware.Card]*virtual.Card{}}
	if name == "polled" {
		model := rig.Model(t, "acr39")
		model.Layout.NoInterrupt = true
		m.reader = virtual.NewReader(model)
	} else {
		m.reader = rig.Reader(t, name)
	}
	m.socket = m.reader.Socket(0)
	m.powersCards = name == "ftdi" || rig.PowersCards(m.reader)
	m.socket.Probe = func(_ time.Duration, levels chip.Pins) {
		if levels.CLK {
			m.edges++
		}
	}
	s, err := settings.Load(nil, func(name string) string { return map[string]string{settings.FirmwareDirVariable: workDir}[name] })
	rig.Check(t, err)
	m.pcscd = pcscdmodel.StartObserved(t, m.reader, s, m.observe)
	return m
}

func (m *mix) run() {
	m.pass(time.Second)
	m.reader.Insert(m.drawCard())
	m.settle()
	for range rapid.IntRange(1, 40).Draw(m.t, "steps") {
		step := rapid.SampledFrom(mixSteps).Draw(m.t, "step")
		step.take(m)
		m.pass(rapid.SampledFrom(mixPauses).Draw(m.t, "pause"))
	}
	m.settle()
}

// pass lets time pass, and returns when the driver has nothing left to do at that instant.
func (*mix) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (m *mix) inSocket() *firmware.Card { return locked(m.reader, m.socket.Card) }

func (m *mix) observe(h pcscdmodel.Happening) {
	card := m.inSocket()
	m.mu.Lock()
	defer m.mu.Unlock()
	switch h {
	case pcscdmodel.Found:
		m.found = card
	case pcscdmodel.PoweredUp:
		m.powered = card
	case pcscdmodel.Inserted:
		m.shown = card
	case pcscdmodel.Removed:
		if card != nil && card == m.found && card == m.shown && !m.excused {
			m.falseRemovals++
		}
		m.shown = nil
	}
}

// guarded calls get with m.mu held, so that get can read the fields that pcscd's thread writes.
func guarded[V any](m *mix, get func() V) V {
	m.mu.Lock()
	defer m.mu.Unlock()
	return get()
}

func (m *mix) setExcused(excused bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.excused = excused
}

// activity is a number that grows whenever the card in the socket is sent anything.
func (m *mix) activity() int {
	return locked(m.reader, func() int {
		if card := m.socket.Card(); card != nil && card.CPU != nil {
			return card.CPU.Executed
		}
		return m.edges
	})
}

// send has a program transmit a command, and checks rule 1. It reports whether the program got the right answer.
func (m *mix) send(p *program) bool {
	command, want := rig.Hex("80 EC 00 02 02"), rig.Hex("00 01 90 00")
	if p.card != nil && p.card.Chip != nil {
		command, want = rig.Hex("FF B0 00 20 04"), rig.OK(rig.Peek(m.reader, m.cards[p.card]).Memory[0x20:0x24])
	}
	card, before := m.inSocket(), m.activity()
	answer, err := p.handle.Transmit(command)
	m.t.Logf("the answer is % X, %v", answer, err)
	// pcscd itself refuses a handle whose card has left, perhaps after it has powered the new one.
	if card != nil && card != p.card && m.activity() != before && !errors.Is(err, pcsc.ErrRemovedCard) {
		m.t.Fatalf("a command has reached another card")
	}
	// While notices are late, a wrong answer is allowed: the driver may have powered the new card, and still take it
	// for the old one.
	if err == nil && bytes.HasSuffix(answer, rig.OK(nil)) && !bytes.Equal(answer, want) && !m.noticesAreLate() {
		m.t.Fatalf("the answer is % X, want % X", answer, want)
	}
	return err == nil && bytes.Equal(answer, want)
}

// settle lets every fault end, and then checks rules 2 to 4.
func (m *mix) settle() {
	m.pass(20 * time.Second)
	m.reader.Disarm()
	m.reader.StallRequests(0)
	m.pass(20 * time.Second)
	if shown := guarded(m, func() *firmware.Card { return m.shown }); shown != m.inSocket() {
		m.t.Fatalf("pcscd has not been shown a change: it knows of a card: %t; there is one: %t", shown != nil, m.inSocket() != nil)
	}
	wantEqual(m.t, "removals with no reason", guarded(m, func() int { return m.falseRemovals }), 0)
	m.setExcused(false)

	if m.inSocket() != nil {
		var newcomer program
		m.connect(&newcomer)
		if newcomer.handle == nil || !m.send(&newcomer) {
			m.t.Fatalf("a new program cannot use the card")
		}
		m.disconnect(&newcomer, pcsc.Leave)
		m.pass(10 * time.Second) // pcscd powers an unused card down
	}
	if !m.polled {
		before := m.reader.Stats()
		m.pass(time.Hour)
		wantEqual(m.t, "traffic while idle", m.reader.Stats(), before)
	}
}
