package batch_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/memcard"
)

func TestCardIsIssuedOnceAndThenSkipped(t *testing.T) {
	b := batch.Batch{
		Rows:     []batch.Row{{Content: []client.Segment{{Offset: 0x20, Data: []byte("Ada")}}, NewCode: []byte{1, 2, 3}}},
		Progress: make([]batch.Progress, 1),
		Save:     func(int, batch.Progress) error { return nil },
		Code:     client.Code(0xFF, 0xFF, 0xFF),
	}
	card, err := client.Open(wired.New("sle4442"), "")
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"0 <nil>", "0 this card is done already"} {
		if got := fmt.Sprint(b.Issue(t.Context(), card)); got != want {
			t.Errorf("%s, want %s", got, want)
		}
	}
}

var errPulled = errors.New("pulled")

// hand is a connection to a card that gets pulled: either when the chip's Tear is due, or after the given number of commands.
type hand struct {
	*wired.Socket
	commands int
}

func (h *hand) Transmit(command []byte) ([]byte, error) {
	h.commands--
	if h.commands == -1 {
		return nil, errPulled
	}
	answer, err := h.Socket.Transmit(command)
	if h.Content().Tear.Take() {
		return nil, errPulled
	}
	return answer, err
}

func insert(t *testing.T, b *batch.Batch, socket *wired.Socket, commands int) (int, error) {
	socket.PowerCycle()
	card, err := client.Open(&hand{Socket: socket, commands: commands}, "")
	if err != nil {
		return -1, err
	}
	return b.Issue(t.Context(), card)
}

const never = -1

var oldCode = []byte{0x11, 0xFF, 0x33}

func newBatch(serials ...string) *batch.Batch {
	b := &batch.Batch{Progress: make([]batch.Progress, len(serials)), Code: client.Code(oldCode...), Save: func(int, batch.Progress) error { return nil }}
	for i, serial := range serials {
		b.Rows = append(b.Rows, batch.Row{
			Content: []client.Segment{{Offset: 0x08, Data: []byte(serial)}}, Locks: []client.Span{{Offset: 0x08, Length: len(serial)}}, NewCode: []byte{0xE0, 2, byte(i)},
		})
	}
	return b
}

func blank() *wired.Socket {
	socket := wired.New("sle4442")
	copy(socket.Content().Security[1:], oldCode)
	return socket
}

func holds(store *chip.Store, r batch.Row) bool {
	return bytes.HasPrefix(store.Memory[0x08:], r.Content[0].Data)
}

// finish inserts the cards in turn, and checks that each ends up with a row of its own.
func finish(t *testing.T, b *batch.Batch, when string, cards ...*wired.Socket) {
	t.Helper()
	for _, socket := range cards {
		row, err := insert(t, b, socket, never)
		if err != nil && !errors.Is(err, batch.ErrDone) {
			t.Fatalf("%s: %v", when, err)
		}
		r, store := b.Rows[row], socket.Content()
		if !holds(store, r) || !store.Locked[0x08] || !bytes.Equal(store.Security, append([]byte{7}, r.NewCode...)) {
			t.Fatalf("%s: row %d left % X and % X", when, row, store.Memory[8:16], store.Security)
		}
		if slices.ContainsFunc(cards, func(other *wired.Socket) bool { return other != socket && holds(other.Content(), r) }) {
			t.Fatalf("%s: row %d is on two cards", when, row)
		}
	}
	if b.Left() != 0 {
		t.Fatalf("%s: %v", when, b.Progress)
	}
}

func TestPullAtEveryMoment(t *testing.T) {
	for _, byCommands := range []bool{false, true} {
		for moment, pulled := 0, true; pulled; moment++ {
			for _, sameCardNext := range []bool{false, true} {
				b, first, second := newBatch("0001", "0002"), blank(), blank()
				commands := moment
				if !byCommands {
					commands = never
					first.Content().Tear.After(moment)
				}
				_, err := insert(t, b, first, commands)
				pulled = errors.Is(err, errPulled)
				if !pulled && (err != nil || moment < 8) {
					t.Fatalf("at %d: %v", moment, err)
				}
				first.Content().Tear = chip.Tear{}
				when := fmt.Sprintf("pulled at %d, by commands %t, same card next %t", moment, byCommands, sameCardNext)
				if sameCardNext {
					finish(t, b, when, first, second)
					if !holds(first.Content(), b.Rows[0]) {
						t.Fatalf("%s: the rows have changed places", when)
					}
				} else {
					finish(t, b, when, second, first)
				}
			}
		}
	}
}

func TestCardIsKnownWithoutItsProgress(t *testing.T) {
	cards := []*wired.Socket{blank(), blank()}
	finish(t, newBatch("0001", "0002"), "first", cards...)
	finish(t, newBatch("0001", "0002"), "again", cards[1], cards[0])
}

func TestWrongCodeIsTriedOnce(t *testing.T) {
	socket := wired.New("sle4442")
	for _, want := range []error{client.WrongCodeError{Tries: 2}, batch.ErrLostTry, batch.ErrLostTry} {
		b := newBatch("0001")
		if _, err := insert(t, b, socket, never); !errors.Is(err, want) || b.Progress[0].Stage != batch.Unused {
			t.Fatalf("%v, %v; want %v", err, b.Progress, want)
		}
	}
	if store := socket.Content(); store.Security[0] != 3 || store.Writes != 0 {
		t.Errorf("counter %03b, %d writes", store.Security[0], store.Writes)
	}
}

func TestCardWithOtherDataIsTakenOnlyIfAsked(t *testing.T) {
	b, socket := newBatch("0001"), blank()
	socket.Content().Memory[0x09] = 'x'
	if _, err := insert(t, b, socket, never); !errors.Is(err, client.ErrNotBlank) {
		t.Fatal(err)
	}
	b.Overwrite = true
	finish(t, b, "overwriting", socket)
}

func TestRowsMustBeTellable(t *testing.T) {
	for want, b := range map[string]*batch.Batch{
		"row 2: it has the same data": newBatch("1", "2", "1"), "row 1: it puts nothing": newBatch("1", "\xFF"), "row 1: it covers other": newBatch("1", "22"),
	} {
		if err := b.Check(); !bytes.HasPrefix(fmt.Append(nil, err), []byte(want)) {
			t.Errorf("%v, want %s", err, want)
		}
	}
}

func TestDifferenceSaysWhatTheCardHasAndShouldHave(t *testing.T) {
	long := strings.Repeat("a", 40)
	for _, c := range []struct{ old, next, want string }{
		{old: "Max\xFF", next: "Maxi", want: `it has "Max" instead of "Maxi" at 0x20`},
		{old: "Maxi", next: "\xFF\xFF\xFF\xFF", want: `it has "Maxi" at 0x20, where it should be blank`},
		{old: "\xFF\xFF\xFF\xFF", next: "Maxi", want: `it is blank at 0x20, where it should have "Maxi"`},
		{old: "\x01\x02", next: "\xFF\xFF", want: "its data differs within 0x20-0x21"},
		{old: long + "1", next: long + "2", want: "its data differs within 0x20-0x48"},
	} {
		change := client.Change{Span: client.Span{Offset: 0x20, Length: len(c.old)}, Old: []byte(c.old), New: []byte(c.next)}
		if got := (batch.Difference{Data: []client.Change{change}}).String(); got != c.want {
			t.Errorf("%q for %q: %s, want %s", c.old, c.next, got, c.want)
		}
	}
}

func TestFitsSaysWhatTheTypeOfCardLacks(t *testing.T) {
	locks := []client.Span{{Offset: 0x20, Length: 1}}
	for _, c := range []struct {
		card memcard.Type
		row  batch.Row
		want string
	}{
		{memcard.EEPROM(256), batch.Row{Content: []client.Segment{{Offset: 0x100, Data: []byte{1}}}}, "past the 256 bytes of a card of type 24c02"},
		{memcard.EEPROM(256), batch.Row{Locks: locks}, "a card of type 24c02 has no protection bits"},
		{memcard.SLE4442, batch.Row{Locks: locks}, "can protect only its first 32 bytes"},
		{memcard.EEPROM(256), batch.Row{NewCode: []byte{1, 2}}, "a card of type 24c02 has no code"},
		{memcard.SLE4442, batch.Row{Code: []byte{1, 2}}, "it has 4 hex digits, but the code of a card of type sle4442 has 6"},
		{memcard.SLE4428, batch.Row{Locks: locks, Code: []byte{1, 2}}, "<nil>"},
	} {
		b := batch.Batch{Rows: []batch.Row{c.row}}
		if got := fmt.Sprint(b.Fits(c.card)); !strings.HasSuffix(got, c.want) {
			t.Errorf("%s, want %s", got, c.want)
		}
	}
}
