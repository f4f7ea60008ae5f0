package driver

import (
	"bytes"
	"time"

	"pgregory.net/rapid"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/firmware"
	"ifdmct/internal/virtual/usbip"
)

// This file has the steps of TestWhatIsMeantForOneCardNeverReachesAnother. They avoid only the cases that docs/presence.md lists
// under "What the driver cannot see". A comment that starts with "Unseen" marks each place that avoids one.

type mixStep struct {
	name string
	take func(*mix)
}

func (s mixStep) GoString() string { return s.name }

var (
	mixSteps = []mixStep{
		{"a program acts", (*mix).act},
		{"a program acts", (*mix).act},
		{"a program acts", (*mix).act},
		{"a program leaves", (*mix).leave},
		{"swap", (*mix).swap},
		{"swap with one notice", (*mix).swapAtOnce},
		{"remove", (*mix).remove},
		{"notices are late", (*mix).delayNotices},
		{"a card is found before its notice", (*mix).findEarly},
		{"an interrupt read fails", (*mix).failInterrupt},
		{"swap with no notice", (*mix).swapInSilence},
		{"queries fail", (*mix).failQueries},
		{"suspend", (*mix).suspend},
		{"settle", (*mix).settle},
	}
	mixPauses = []time.Duration{0, time.Millisecond, 7 * time.Millisecond, 40 * time.Millisecond, 300 * time.Millisecond, 1500 * time.Millisecond, 6 * time.Second}
)

func (m *mix) drawCard() *virtual.Card {
	names := []string{"sle4442", "24c02", "t1", "24c64"}
	switch m.reader.Model.Name {
	case "ftdi":
		names = []string{"sle4442", "24c02", "24c64"}
	case "au9520":
		names = names[:3]
	}
	card := job{card: rapid.SampledFrom(names).Draw(m.t, "card")}.newCard(m.t, uint64(len(m.cards)+1))
	m.cards[&card.Card] = card
	return card
}

func (m *mix) drawProgram() *program { return &m.programs[rapid.IntRange(0, 1).Draw(m.t, "program")] }

func (m *mix) connect(p *program) {
	handle, err := m.pcscd.Connect(m.reader.Model.Name+" 00 00", pcsc.Shared, pcsc.AnyProtocol)
	m.t.Logf("connecting gives %v", err)
	if err != nil {
		return
	}
	*p = program{handle: handle, card: guarded(m, func() *firmware.Card { return m.powered }), since: time.Now()}
	if !m.powersCards && locked(m.reader, m.socket.Active) {
		p.card = m.inSocket() // the start of the protocol may have reset it
	}
}

func (*mix) disconnect(p *program, disposition pcsc.Disposition) {
	_ = p.handle.Disconnect(disposition) // the card may have left
	*p = program{}
}

func (m *mix) act() {
	p := m.drawProgram()
	switch {
	case p.handle == nil:
		m.connect(p)
	case m.powersCards && m.noticesAreLate() && m.insertedLate:
		// Unseen: a card that its reader has powered, and not yet announced.
	case !m.send(p) && rapid.Bool().Draw(m.t, "gives up"):
		m.disconnect(p, pcsc.Leave)
	}
}

func (m *mix) leave() {
	if p := m.drawProgram(); p.handle != nil {
		m.disconnect(p, rapid.SampledFrom([]pcsc.Disposition{pcsc.Leave, pcsc.Reset, pcsc.Unpower}).Draw(m.t, "disposition"))
	}
}

func (m *mix) noticesAreLate() bool { return time.Now().Before(m.lateUntil) }

func (m *mix) delayNotices() {
	if m.polled || m.noticesAreLate() {
		return
	}
	m.awaitListener()
	delay := time.Duration(rapid.IntRange(1, 900).Draw(m.t, "milliseconds")) * time.Millisecond
	m.lateUntil, m.insertedLate, m.emptyAtDelay = time.Now().Add(delay), false, m.inSocket() == nil
	time.AfterFunc(delay-time.Microsecond, m.reader.HoldNotices())
}

// awaitListener waits until the driver is listening for notices. After a failed read of the interrupt endpoint the driver pauses,
// which also makes notices late.
func (m *mix) awaitListener() {
	for !m.polled && !m.reader.Listening() {
		m.pass(10 * time.Millisecond)
	}
	m.pass(0)
}

// insert puts a new card in, in place of any other.
func (m *mix) insert() {
	m.pass(time.Until(m.ownNoticeUntil)) // Unseen: a swap just after an insertion whose notice is still to come.
	m.awaitListener()
	if m.noticesAreLate() && !m.emptyAtDelay {
		m.setExcused(true) // the driver may find the new card first, and then take the late notice for another swap
	}
	if m.noticesAreLate() {
		m.insertedLate, m.ownNoticeUntil = true, m.lateUntil.Add(time.Second)
	}
	m.reader.Insert(m.drawCard())
}

func (m *mix) remove() {
	m.reader.Remove()
	if m.polled {
		m.pass(600 * time.Millisecond) // Unseen: a swap between two polls.
	}
}

func (m *mix) swap() {
	m.remove()
	m.pass(rapid.SampledFrom(mixPauses).Draw(m.t, "empty for"))
	m.insert()
}

func (m *mix) swapAtOnce() {
	if !m.polled {
		m.insert()
	}
}

// findEarly makes the driver find a new card while the notice of its insertion is still held back. It does so by a command over a
// direct connection.
func (m *mix) findEarly() {
	m.remove()
	m.pass(2 * time.Second)
	m.delayNotices()
	m.insert()
	direct, err := m.pcscd.Connect(m.reader.Model.Name+" 00 00", pcsc.Direct, pcsc.NoProtocol)
	rig.Check(m.t, err)
	_, _ = direct.Transmit(rig.Hex("FF B0 00 00 01")) // it fails, since the card is off
	rig.Check(m.t, direct.Disconnect(pcsc.Leave))
}

// steadyUser returns a program that has been connected to the current card for a while, and whose commands work. It returns nil if
// there is no such program.
func (m *mix) steadyUser() *program {
	for i := range m.programs {
		if p := &m.programs[i]; p.handle != nil && p.card == m.inSocket() && time.Since(p.since) > 2*time.Second && !m.noticesAreLate() {
			if _, err := p.handle.Status(); err == nil && m.send(p) {
				return p
			}
		}
	}
	return nil
}

// swapInSilence swaps the card, and loses the notice without any error. The only sign of the swap is then that the card is off,
// although the driver has powered it.
func (m *mix) swapInSilence() {
	p := m.steadyUser()
	if p == nil || m.powersCards {
		return // Unseen: such a swap of a card that is off, or on a reader that powers cards.
	}
	card := m.drawCard()
	m.reader.Do(func() {
		m.socket.Insert(&card.Card)
		m.reader.LoseNotices()
	})
	if rapid.Bool().Draw(m.t, "resets first") {
		m.disconnect(p, pcsc.Reset)
	} else {
		m.send(p)
	}
}

// spaceInterruptFailures waits until the last failure of the interrupt endpoint is long enough ago. After five failures in quick
// succession, the driver would poll the reader instead.
func (m *mix) spaceInterruptFailures() {
	m.pass(time.Until(m.interruptFailed.Add(11 * time.Second)))
	m.interruptFailed = time.Now()
}

// failInterrupt fails one read of the interrupt endpoint, which loses any waiting notice. It sometimes swaps the card
// at the same time.
func (m *mix) failInterrupt() {
	if m.polled {
		return
	}
	m.spaceInterruptFailures()
	swaps := rapid.Bool().Draw(m.t, "swaps")
	if m.powersCards || swaps || m.steadyUser() == nil {
		m.setExcused(true)
	} else {
		defer m.pass(time.Second)
	}
	card := m.drawCard()
	m.reader.Do(func() {
		if swaps {
			m.socket.Insert(&card.Card)
		}
		m.reader.LoseNotices()
		m.reader.CorruptInterrupt()
	})
}

func isStatusQuery(command []byte) bool {
	return command[0] == 0x65 || bytes.Equal(command, rig.Hex("01 01 00 00")) // CCID's, and the older ACR38U's
}

func (m *mix) failQueries() {
	n := rapid.IntRange(1, 5).Draw(m.t, "queries")
	if n > 1 || m.polled {
		m.setExcused(true)
	}
	if m.reader.Model.Name == "ftdi" {
		m.reader.StallRequests(n)
		return
	}
	tamper := rapid.SampledFrom([]usbip.Tamper{usbip.Lost, usbip.StallIn, usbip.CorruptOut}).Draw(m.t, "how")
	m.reader.Inject(usbip.Plan{Only: isStatusQuery, Again: n - 1, Tamper: tamper})
}

func (m *mix) suspend() {
	m.spaceInterruptFailures()
	card, swaps := m.drawCard(), rapid.Bool().Draw(m.t, "swaps")
	m.setExcused(true)
	m.pcscd.Suspend(m.reader, rapid.Bool().Draw(m.t, "loses power"), func() {
		if swaps {
			m.socket.Insert(&card.Card)
		}
	})
	if p := m.drawProgram(); p.handle != nil {
		m.send(p) // before any goroutine of the driver has noticed the suspend
	}
}
