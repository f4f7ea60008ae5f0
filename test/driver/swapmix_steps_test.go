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

// The steps of TestWhatIsMeantForOneCardNeverReachesAnother. They leave out only
// what docs/presence.md lists under "What the driver cannot see", and each such place says so.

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

// awaitListener is for the pause after a failed interrupt read, in which notices are late too.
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

// findEarly has a program with a direct connection make the driver look, while the notice of an insertion is late.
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

// steadyUser returns a program that has been using the card for a while, with no fault about, or nil.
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

// swapInSilence loses the notice with no sign. The swap then shows only in that a card which we powered is off.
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

// spaceInterruptFailures keeps the reader from being polled, which five failures in a row would bring about.
func (m *mix) spaceInterruptFailures() {
	m.pass(time.Until(m.interruptFailed.Add(11 * time.Second)))
	m.interruptFailed = time.Now()
}

// failInterrupt loses any notice that was waiting, and may hide a swap too.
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
		m.send(p) // before the driver has had a turn
	}
}
