package batchrun

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/cmd/mct/internal/batchlog"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/cmd/mct/internal/sheet"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/wired"
)

const (
	dataAt = 0x20
	lockAt = 0x0C // a byte that no row writes, so that a locked card can still be corrected
	never  = -1
)

var (
	blankCode = []byte{0x11, 0xFF, 0x33}
	errPulled = fmt.Errorf("pulled: %w", session.ErrUnavailable)
	errCrash  = errors.New("the program has crashed")
)

// member is a row of the file.
type member struct {
	id      int
	data    string
	newCode []byte
	locked  bool
}

// club has a file, a box of cards and a run. It judges every card by its chip.
type club struct {
	t       testing.TB
	random  *rand.Rand
	column  string
	values  []string // that data can take
	members []member
	cards   []*wired.Socket
	owners  map[*wired.Socket]int // of the cards that were called done
	logPath string
	log     *batchlog.Log
	run     *Run
	steps   []string
}

func (c *club) fatalf(format string, arguments ...any) {
	c.t.Helper()
	c.t.Fatalf("%s\n%s", fmt.Sprintf(format, arguments...), strings.Join(c.steps, "\n"))
}

func (c *club) file() []byte {
	text := fmt.Appendf(nil, "id,%s@%d,new code,lock\n", c.column, dataAt)
	for _, m := range c.members {
		cell := m.data
		if c.column == "hex" {
			cell = fmt.Sprintf("% X", m.data)
		}
		text = fmt.Appendf(text, "%d,%s,% X,%s\n", m.id, cell, m.newCode, map[bool]string{true: fmt.Sprint(lockAt)}[m.locked])
	}
	return text
}

func (c *club) restart(overwrite bool, code []byte) {
	c.steps = append(c.steps, fmt.Sprintf("start, overwrite %t, code %X: %q", overwrite, code, c.file()))
	if c.log != nil {
		rig.Check(c.t, c.log.Close())
	}
	s, err := sheet.Parse(c.file(), sheet.Options{})
	rig.Check(c.t, err)
	c.log, err = batchlog.Open(c.logPath, false, nil)
	rig.Check(c.t, err)
	c.run, err = Resume(s, c.log, Options{Overwrite: overwrite, Secret: []byte("secret"), Code: client.Code(code...)})
	rig.Check(c.t, err)
}

// hand takes its card out after some commands, or when its tear is due.
type hand struct {
	*wired.Socket
	commands int
}

func (h *hand) Transmit(command []byte) ([]byte, error) {
	if h.commands == 0 {
		return nil, errPulled
	}
	h.commands--
	answer, err := h.Socket.Transmit(command)
	if h.Content().Tear.Take() {
		h.commands = 0
		return nil, errPulled
	}
	return answer, err
}

func (c *club) serve(socket *wired.Socket, commands int) (row int, v Verdict, ends error) {
	socket.PowerCycle()
	card, err := client.Open(&hand{Socket: socket, commands: commands}, "")
	if err == nil {
		err = c.run.Issue(c.t.Context(), card)
	}
	socket.Content().Tear = chip.Tear{}
	row = c.run.card.finding.Row
	v, ends = c.run.Conclude(c.t.Context(), err)
	return row, v, ends
}

func (c *club) insert(socket *wired.Socket, commands int) Verdict {
	row, v, ends := c.serve(socket, commands)
	c.steps = append(c.steps, fmt.Sprintf("card %d now has %q, % X: %s %v", slices.Index(c.cards, socket), dataOf(socket), socket.Content().Security, v.Text, ends))
	if v.Text != "" && (v.Outcome == Good || v.Outcome == Unchanged) {
		c.wantDone(socket, c.members[row])
	}
	c.wantRulesToHold()
	if ends != nil {
		c.restart(c.run.Overwrite, blankCode)
	}
	return v
}

func dataOf(socket *wired.Socket) string {
	data := socket.Content().Memory[dataAt:]
	for bytes.HasSuffix(data, []byte{0xFF}) {
		data = data[:len(data)-1]
	}
	return string(data)
}

func (c *club) wantDone(socket *wired.Socket, m member) {
	store := socket.Content()
	if dataOf(socket) != m.data || (m.newCode != nil && !bytes.Equal(store.Security[1:], m.newCode)) || (m.locked && !store.Locked[lockAt]) {
		c.fatalf("it is called done, but does not hold %+v", m)
	}
	if owner, was := c.owners[socket]; was && owner != m.id {
		c.fatalf("the card of %d has gone to %d", owner, m.id)
	}
	c.owners[socket] = m.id
}

func (c *club) holders(m member) (n int) {
	for _, socket := range c.cards {
		if dataOf(socket) == m.data {
			n++
		}
	}
	return n
}

func (c *club) wantRulesToHold() {
	for _, m := range c.members {
		if c.holders(m) > 1 {
			c.fatalf("%+v is on two cards", m)
		}
	}
	for i, socket := range c.cards {
		if counter := socket.Content().Security[0]; counter != 7 && counter != 3 {
			c.fatalf("card %d has the counter %03b", i, counter)
		}
	}
}

func (c *club) addCard(data string, code []byte) {
	socket := wired.New("sle4442")
	copy(socket.Content().Memory[dataAt:], data)
	copy(socket.Content().Security[1:], code)
	c.cards = append(c.cards, socket)
}

func (c *club) takeValue() (value string) {
	value, c.values = c.values[0], c.values[1:]
	return value
}

func (c *club) addMember() {
	c.members = append(c.members, member{id: len(c.members) + 1, data: c.takeValue(), locked: c.random.IntN(3) == 0})
	if c.random.IntN(2) == 0 {
		c.members[len(c.members)-1].newCode = c.newCode()
	}
	c.addCard("", blankCode)
}

func (c *club) newCode() []byte {
	return []byte{0xE0, byte(c.random.IntN(256)), byte(0xFD + c.random.IntN(3))}
}

// edit changes the file. No value is used twice, since a row takes the card that has its content.
func (c *club) edit() {
	switch m := &c.members[c.random.IntN(len(c.members))]; c.random.IntN(6) {
	case 0, 1:
		if len(c.values) > 0 {
			m.data = c.takeValue()
		}
	case 2:
		m.newCode = c.newCode()
	case 3:
		m.locked = true
	case 4:
		if len(c.values) > 0 {
			c.addMember()
		}
	}
	c.random.Shuffle(len(c.members), func(i, j int) { c.members[i], c.members[j] = c.members[j], c.members[i] })
}

// crashAt stops the program at one of the next saves, just before it or just after.
func (c *club) crashAt(saves int, after bool) {
	run := c.run
	run.Save = func(row int, p batch.Progress) error {
		if saves--; saves >= 0 || after {
			rig.Check(c.t, run.save(row, p))
		}
		if saves < 0 {
			run.fatal = errCrash
		}
		return run.fatal
	}
}

func (c *club) step() {
	socket := c.cards[c.random.IntN(len(c.cards))]
	switch n := c.random.IntN(20); {
	case n < 7:
		socket.Content().Tear.After(c.random.IntN(9))
		c.insert(socket, never)
	case n < 10:
		c.insert(socket, c.random.IntN(70))
	case n < 12:
		c.crashAt(c.random.IntN(6), c.random.IntN(2) == 0)
		c.insert(socket, never)
	case n < 15:
		c.insert(socket, never)
	case n < 19:
		c.edit()
		c.restart(c.random.IntN(2) == 0, blankCode)
	default:
		c.restart(c.random.IntN(2) == 0, []byte{1, 2, 3})
	}
}

// finish does only what the messages say. It never needs --redo, since no card is lost.
func (c *club) finish(strangers int) {
	c.restart(true, blankCode)
	for round := 0; c.run.Left() > 0; round++ {
		if round > 2*len(c.members) {
			c.fatalf("%d rows cannot be finished", c.run.Left())
		}
		for _, socket := range c.cards[strangers:] {
			switch v := c.insert(socket, never); {
			case strings.Contains(v.Text, "`mct erase`") && socket == c.cards[strangers]: // the one that came with old data
				copy(socket.Content().Memory[dataAt:], bytes.Repeat([]byte{0xFF}, 0x40))
			case strings.Contains(v.Text, "`mct verify`"):
				socket.PowerCycle()
				card, err := client.Open(socket, "")
				rig.Check(c.t, errors.Join(err, card.Verify(client.Code(socket.Content().Security[1:]...))))
			}
		}
	}
	for _, m := range c.members {
		if c.holders(m) != 1 {
			c.fatalf("%+v is on %d cards", m, c.holders(m))
		}
	}
	// The cards that are over have no row, and have kept their code.
	for _, socket := range c.cards[strangers:] {
		v := c.insert(socket, never)
		hasNoRow := strings.Contains(v.Text, batch.ErrNoRow.Error()) || socket.Content().Writes == 0
		if isSpare := hasNoRow && bytes.Equal(socket.Content().Security[1:], blankCode); v.Outcome != Unchanged && !isSpare {
			c.fatalf("a card is stranded")
		}
	}
}

var kindsOfRows = []struct {
	column, oldData string
	values          []string
}{
	{column: "hex", values: strings.Split("\x01 \x02 \x03 \x04 \x05 \x06 \x07 \x0B \x0F \x10 \x11 \x7E", " ")},
	{column: "number", oldData: "777", values: strings.Fields("01 02 10 11 12 21 1 2 0 011 012 110")},
	{column: "text", oldData: "Maximilian Mustermann", values: strings.Fields("Ann Anna Anne An Annabel Nan Nana Ana Ada Adam Max Maxi")},
}

func newClub(t testing.TB, seed uint64) *club {
	return &club{t: t, random: rand.New(rand.NewPCG(seed, 0)), owners: map[*wired.Socket]int{}, logPath: filepath.Join(t.TempDir(), "log.csv")}
}

func TestRulesHoldThroughPullsRestartsEditsAndWrongCards(t *testing.T) {
	for seed := range uint64(rig.ByDepth(60, 600, 10_000)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			c, kind := newClub(t, seed), kindsOfRows[seed%3]
			c.column, c.values = kind.column, slices.Clone(kind.values)
			c.random.Shuffle(len(c.values), func(i, j int) { c.values[i], c.values[j] = c.values[j], c.values[i] })
			c.addCard("", []byte{9, 9, 9})
			c.addCard(kind.oldData, blankCode)
			for range 3 {
				c.addMember()
			}
			c.restart(false, blankCode)
			for range 40 {
				c.step()
			}
			c.finish(1)
			if stranger := c.cards[0].Content(); stranger.Writes != 0 {
				c.fatalf("the card with another code has been written")
			}
			rig.Check(t, c.log.Close())
		})
	}
}

// BenchmarkCard gives the time for each card of a whole batch, with its log on the disk but with no reader.
func BenchmarkCard(b *testing.B) {
	for _, rows := range []int{200, 2000} {
		b.Run(fmt.Sprint(rows, " rows"), func(b *testing.B) {
			for b.Loop() {
				c := newClub(b, 0)
				c.column = "text"
				for i := range rows {
					c.members = append(c.members, member{id: i, data: fmt.Sprintf("Member number %04d", i), newCode: c.newCode(), locked: true})
				}
				c.restart(false, blankCode)
				for range rows {
					c.cards = nil
					c.addCard("", blankCode)
					if _, v, _ := c.serve(c.cards[0], never); v.Outcome != Good {
						b.Fatal(v)
					}
				}
				rig.Check(b, c.log.Close())
			}
			b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N*rows), "ms/card")
		})
	}
}
