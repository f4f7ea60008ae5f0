package batchrun

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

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
	dataAt   = 0x20
	movedTo  = 0x24 // overlaps the longer values
	serialAt = 0x10
	userEnd  = 0x60
	lockAt   = 0x0C // a byte that no row writes, so that a card with that byte protected can still be corrected
	never    = -1
)

var (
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

// club is the state of one random test: a CSV file, a box of cards and a run. Its checks look at the chips themselves, not at what
// the batch reports.
type club struct {
	t       testing.TB
	random  *rand.Rand
	kind    kindOfCard
	column  string
	oldData string   // data that one of the cards comes with
	values  []string // the unused values for a member's data
	at      int      // the address of the data column
	moves   bool     // the column can be moved
	serials bool     // a second column has the id
	lastID  int
	members []member
	deleted []member
	cards   []*wired.Socket
	owners  map[*wired.Socket]int // the member's id, for each card that the batch has reported as done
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
	text := fmt.Appendf(nil, "id,%s@%d,new code,lock,%shex@%d,%shex@0\n", c.column, c.at, onlyIf(!c.serials, "#"), serialAt, onlyIf(c.kind.header == "", "#"))
	for _, m := range c.members {
		cell := m.data
		if c.column == "hex" {
			cell = fmt.Sprintf("% X", m.data)
		}
		text = fmt.Appendf(text, "%d,%s,% X,%s,%04X,% X\n", m.id, cell, m.newCode, onlyIf(m.locked, fmt.Sprint(lockAt)), serialOf(m), c.kind.header)
	}
	return text
}

func onlyIf(condition bool, text string) string { return map[bool]string{true: text}[condition] }

func serialOf(m member) []byte { return []byte{0x5A, byte(m.id)} }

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

// hand is a connection to a card that gets pulled: either after the given number of commands, or when the chip's Tear is due.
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
	c.steps = append(c.steps, fmt.Sprintf("card %d now has %q, % X: %s %v", slices.Index(c.cards, socket), dataOf(socket), c.codeOf(socket), v.Text, ends))
	if v.Text != "" && (v.Outcome == Good || v.Outcome == Unchanged) {
		c.wantDone(socket, c.members[row])
	}
	c.wantRulesToHold()
	if ends != nil {
		c.restart(c.run.Overwrite, c.kind.code)
	}
	return v
}

// dataOf returns what a card holds at every address that a row can cover. Blank bytes are shown as spaces.
func dataOf(socket *wired.Socket) string {
	memory := socket.Content().Memory
	data := slices.Concat(memory[serialAt:serialAt+2], memory[dataAt:userEnd])
	for i, b := range data {
		if b == 0 || b == 0xFF {
			data[i] = ' '
		}
	}
	return strings.TrimRight(string(data), " ")
}

func (c *club) holds(socket *wired.Socket, m member) bool {
	want := fmt.Sprintf("%2s%*s%s", onlyIf(c.serials, string(serialOf(m))), c.at-dataAt, "", m.data)
	return dataOf(socket) == want && bytes.HasPrefix(socket.Content().Memory, []byte(c.kind.header))
}

// security returns the chip's own error counter and code.
func (c *club) security(socket *wired.Socket) (counter byte, code []byte) {
	store := socket.Content()
	switch c.kind.name {
	case "sle4442":
		return store.Security[0] | 0xF8, store.Security[1:]
	case "sle4428":
		return store.Memory[0x3FD], store.Memory[0x3FE:]
	}
	return 0xFF, nil
}

func (c *club) codeOf(socket *wired.Socket) []byte {
	_, code := c.security(socket)
	return code
}

func (c *club) wantDone(socket *wired.Socket, m member) {
	if !c.holds(socket, m) || (m.newCode != nil && !bytes.Equal(c.codeOf(socket), m.newCode)) || (m.locked && !socket.Content().Locked[lockAt]) {
		c.fatalf("it is called done, but does not hold %+v", m)
	}
	if owner, was := c.owners[socket]; was && owner != m.id {
		c.fatalf("the card of %d has gone to %d", owner, m.id)
	}
	c.owners[socket] = m.id
}

func (c *club) holders(m member) (n int) {
	for _, socket := range c.cards {
		if c.holds(socket, m) {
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
		if counter, _ := c.security(socket); bits.OnesCount8(^counter) > 1 {
			c.fatalf("card %d has the counter %08b", i, counter)
		}
	}
}

func (c *club) addCard(data string, code []byte) {
	socket := wired.New(c.kind.name)
	if c.kind.zeroed {
		clear(socket.Content().Memory[serialAt:userEnd])
	}
	copy(socket.Content().Memory[dataAt:], data)
	copy(c.codeOf(socket), code)
	c.cards = append(c.cards, socket)
}

func (c *club) takeValue() (value string) {
	value, c.values = c.values[0], c.values[1:]
	return value
}

func (c *club) addMember() {
	c.lastID++
	c.members = append(c.members, member{id: c.lastID, data: c.takeValue(), locked: c.random.IntN(3) == 0 && c.kind.code != nil})
	if c.random.IntN(2) == 0 {
		c.members[len(c.members)-1].newCode = c.newCode()
	}
	c.addCard("", c.kind.code)
}

func (c *club) newCode() []byte {
	if c.kind.code == nil {
		return nil
	}
	return []byte{0xE0, byte(c.random.IntN(256)), byte(0xFD + c.random.IntN(3))}[:len(c.kind.code)]
}

// edit changes the file. No value is used twice, since a row takes the card that has its content.
func (c *club) edit() {
	switch m := &c.members[c.random.IntN(len(c.members))]; c.random.IntN(9) {
	case 0, 1:
		if len(c.values) > 0 {
			m.data = c.takeValue()
		}
	case 2:
		m.newCode = c.newCode()
	case 3:
		m.locked = c.kind.code != nil
	case 4:
		if len(c.values) > 0 {
			c.addMember()
		}
	case 5:
		c.serials = !c.serials
	case 6:
		if c.moves {
			c.at = dataAt + movedTo - c.at
		}
	case 7:
		if len(c.members) > 2 {
			c.deleted, c.members = append(c.deleted, c.members[0]), c.members[1:]
		}
	}
	c.random.Shuffle(len(c.members), func(i, j int) { c.members[i], c.members[j] = c.members[j], c.members[i] })
}

// lose takes a row's card out of the box for good, frees the row, and adds a blank.
func (c *club) lose(row int) {
	c.steps = append(c.steps, fmt.Sprintf("lose the card of %+v", c.members[row]))
	for i, socket := range c.cards {
		socket.PowerCycle()
		card, err := client.Open(socket, "")
		rig.Check(c.t, err)
		if finding, _ := c.run.Inspect(c.t.Context(), card); finding.Row == row { // on an error, finding.Row is -1
			c.addCard("", c.kind.code)
			c.cards = slices.Delete(slices.Clone(c.cards), i, i+1)
			break
		}
	}
	_, err := c.run.Redo([]int{c.run.Sheet.Lines[row]}, func(string) error { return nil })
	rig.Check(c.t, err)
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
	switch n := c.random.IntN(21); {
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
	case n == 20:
		c.restart(c.run.Overwrite, c.kind.code) // this cancels any crash that crashAt has set up
		c.lose(c.random.IntN(len(c.members)))
	case n < 19:
		c.edit()
		c.restart(c.random.IntN(2) == 0, c.kind.code)
	default:
		c.restart(c.random.IntN(2) == 0, []byte{1, 2, 3}[:len(c.kind.code)])
	}
}

// finish completes the batch by doing only what the messages advise. It needs --redo only for a deleted row. It leaves out the
// first strangers cards, which have an unknown code.
func (c *club) finish(strangers int) {
	c.restart(true, c.kind.code)
rounds:
	for round := 0; c.run.Left() > 0; round++ {
		if round > 2*c.lastID {
			c.fatalf("%d rows cannot be finished", c.run.Left())
		}
		for _, socket := range c.cards[strangers:] {
			switch v := c.insertOrClear(socket); {
			case strings.Contains(v.Text, "back into the file"):
				c.putBack()
				continue rounds
			case strings.Contains(v.Text, "`mct verify`"):
				socket.PowerCycle()
				card, err := client.Open(socket, "")
				rig.Check(c.t, errors.Join(err, card.Verify(client.Code(c.codeOf(socket)...))))
			}
		}
	}
	for _, m := range c.members {
		if c.holders(m) != 1 {
			c.fatalf("%+v is on %d cards", m, c.holders(m))
		}
	}
	// Any spare cards must have no row, and must have kept their code.
	for _, socket := range c.cards[strangers:] {
		v := c.insertOrClear(socket)
		hasNoRow := strings.Contains(v.Text, batch.ErrNoRow.Error()) || strings.TrimSpace(dataOf(socket)) == c.oldData
		if isSpare := hasNoRow && bytes.Equal(c.codeOf(socket), c.kind.code); v.Outcome != Unchanged && !isSpare && !strings.Contains(v.Text, "no longer has") {
			c.fatalf("a card is stranded")
		}
	}
}

// insertOrClear follows the advice to clear the card that came with old data, and then inserts it again.
func (c *club) insertOrClear(socket *wired.Socket) Verdict {
	v := c.insert(socket, never)
	if !strings.Contains(v.Text, "If it is another card") || !strings.HasSuffix(dataOf(socket), c.oldData) {
		return v
	}
	copy(socket.Content().Memory[dataAt:], bytes.Repeat([]byte{0xFF}, userEnd-dataAt))
	return c.insert(socket, never)
}

func (c *club) putBack() {
	first := len(c.members)
	c.members, c.deleted = append(c.members, c.deleted...), nil
	c.restart(true, c.kind.code)
	for row := first; row < len(c.members); row++ {
		c.lose(row)
	}
}

type kindOfCard struct {
	name   string
	code   []byte // of the blanks
	zeroed bool
	header string // the header that the rows write, if any
}

var kindsOfCards = []kindOfCard{
	{name: "sle4442", code: []byte{0x11, 0xFF, 0x33}},
	{name: "sle4442", code: []byte{0xFF, 0xFF, 0xFF}, zeroed: true},
	{name: "sle4428", code: []byte{0x11, 0xFF}},
	{name: "24c02"},
	{name: "24c16", header: "\x82\x2B\x10\x91"},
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
	return &club{t: t, kind: kindsOfCards[seed%uint64(len(kindsOfCards))], at: dataAt, random: rand.New(rand.NewPCG(seed, 0)), owners: map[*wired.Socket]int{}, logPath: filepath.Join(t.TempDir(), "log.csv")}
}

func TestRulesHoldThroughPullsRestartsEditsAndWrongCards(t *testing.T) {
	// These seeds always run, because they reach rare cases. They change the fields while a card is half written, or insert a card
	// that is much like a half-written one.
	seeds := []uint64{751, 3674, 4930, 5231, 6759, 6925, 6977, 7543, 7681, 7775, 8049, 10808, 12254, 17288, 18038}
	for seed := range uint64(rig.ByDepth(60, 600, 10_000)) {
		seeds = append(seeds, seed)
	}
	slices.Sort(seeds)
	for _, seed := range slices.Compact(seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			c, kind := newClub(t, seed), kindsOfRows[seed%3]
			c.column, c.oldData, c.values = kind.column, kind.oldData, slices.Clone(kind.values)
			c.random.Shuffle(len(c.values), func(i, j int) { c.values[i], c.values[j] = c.values[j], c.values[i] })
			c.addCard("", []byte{9, 9, 9})
			c.moves = seed%2 == 1 // old data outside the columns is not erased, so a test that moves the column has no old data
			c.addCard(onlyIf(!c.moves, kind.oldData), c.kind.code)
			for range 3 {
				c.addMember()
			}
			c.restart(false, c.kind.code)
			for range 40 {
				c.step()
			}
			c.finish(min(len(c.kind.code), 1))
			if c.kind.code != nil && dataOf(c.cards[0]) != "" {
				c.fatalf("the card with another code has been written")
			}
			rig.Check(t, c.log.Close())
		})
	}
}

// BenchmarkCard measures the time per card over a whole batch, with the log on the disk but with no reader. Most of the time is
// spent in syncing files, and a disk's speed drifts. So the cards of one large batch alternate with the cards of ten small
// batches.
func BenchmarkCard(b *testing.B) {
	const small, large = 200, 2000
	clubs, spent := map[int]*club{}, map[int]time.Duration{}
	for b.Loop() {
		for card := range large {
			for _, rows := range []int{small, large} {
				start := time.Now()
				if card%rows == 0 {
					clubs[rows] = clubOfNumberedMembers(b, rows)
				}
				c := clubs[rows]
				c.cards = nil
				c.addCard("", c.kind.code)
				if _, v, _ := c.serve(c.cards[0], never); v.Outcome != Good {
					b.Fatal(v)
				}
				if c.run.Left() == 0 {
					rig.Check(b, c.log.Close())
				}
				spent[rows] += time.Since(start)
			}
		}
	}
	for rows, total := range spent {
		b.ReportMetric(total.Seconds()*1000/float64(b.N*large), fmt.Sprintf("ms/card-of-%d", rows))
	}
	b.ReportMetric(float64(spent[large])/float64(spent[small]), "ratio")
}

func clubOfNumberedMembers(b *testing.B, rows int) *club {
	c := newClub(b, 0)
	c.column = "text"
	for i := range rows {
		c.members = append(c.members, member{id: i, data: fmt.Sprintf("Member number %04d", i), newCode: c.newCode(), locked: true})
	}
	c.restart(false, c.kind.code)
	return c
}
