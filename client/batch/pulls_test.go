package batch_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"

	"ifdmct/client"
	"ifdmct/client/batch"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/wired"
)

// plainBatch returns a batch whose rows have only data: nothing to protect, and no new code.
func plainBatch(serials ...string) *batch.Batch {
	b := newBatch(serials...)
	for i := range b.Rows {
		b.Rows[i].Locks, b.Rows[i].NewCode = nil, nil
	}
	return b
}

// restarted returns the batch as a new process would load it from the saved progress.
func restarted(t *testing.T, b *batch.Batch) *batch.Batch {
	text, err := json.Marshal(slices.Concat(b.Progress, b.Former))
	var saved []batch.Progress
	if err = errors.Join(err, json.Unmarshal(text, &saved)); err != nil {
		t.Fatal(err)
	}
	next := &batch.Batch{Rows: b.Rows, Save: b.Save, Code: b.Code, Secret: b.Secret, Overwrite: b.Overwrite}
	next.Resume(slices.DeleteFunc(saved, func(p batch.Progress) bool { return p.Card == nil }))
	return next
}

// pull inserts a card, and pulls it once the given number of bytes has been written. It returns false if the card was done before
// that.
func pull(t *testing.T, b *batch.Batch, socket *wired.Socket, bytes int) bool {
	socket.Content().Tear.After(bytes)
	_, err := insert(t, b, socket, never)
	socket.Content().Tear = chip.Tear{}
	if err != nil && !errors.Is(err, errPulled) && !errors.Is(err, batch.ErrDone) {
		t.Fatalf("before a pull at %d: %v", bytes, err)
	}
	return errors.Is(err, errPulled)
}

// wantEachRowOnOneCard inserts each card once, and checks that each row ends up on exactly one card. There must be as many cards
// as rows.
func wantEachRowOnOneCard(t *testing.T, b *batch.Batch, when string, cards ...*wired.Socket) {
	t.Helper()
	for _, socket := range cards {
		row, err := insert(t, b, socket, never)
		if err != nil && !errors.Is(err, batch.ErrDone) {
			t.Fatalf("%s: % X: %v", when, socket.Content().Memory[8:12], err)
		}
		r, store := b.Rows[row], socket.Content()
		isDuplicate := func(other *wired.Socket) bool { return other != socket && holds(other.Content(), r) }
		hasCode := bytes.Equal(store.Security, append([]byte{7}, oldCode...)) && r.NewCode == nil || bytes.Equal(store.Security, append([]byte{7}, r.NewCode...))
		if !holds(store, r) || !hasCode || store.Locked[0x08] != (r.Locks != nil) || slices.ContainsFunc(cards, isDuplicate) {
			t.Fatalf("%s: row %d is on two cards, or has left % X and % X", when, row, store.Memory[8:12], store.Security)
		}
	}
	if b.Left() != 0 {
		t.Fatalf("%s: %d rows are left", when, b.Left())
	}
}

func TestEveryPairOfPulls(t *testing.T) {
	for _, c := range []struct {
		rows     []string
		withCode bool
	}{
		{rows: []string{"\x01", "\x02", "\x03"}}, {rows: []string{"\x01", "\x81", "\x00"}}, {rows: []string{"\x7F", "\xFE", "\xFD"}}, {rows: []string{"1", "2", "3"}},
		{rows: []string{"01", "02", "12"}}, {rows: []string{"01", "10", "11"}}, {rows: []string{"A\xFF", "AA", "\xFFA"}}, {rows: []string{"\x011", "\x811", "\xC11"}},
		{rows: []string{"Ann\xFF", "Anna", "Anne"}}, {rows: []string{"01", "02", "11"}, withCode: true},
	} {
		for first, firstPulled := 0, true; firstPulled; first++ {
			for second, secondPulled := 0, true; secondPulled; second++ {
				// The second pull is of the same card, or of another. Then the three cards come in any of six orders.
				for n := range rig.ByDepth(2, 2*6, 2*6) {
					variant := (n + 2*(first+second)) % (2 * 6)
					b, cards := plainBatch(c.rows...), []*wired.Socket{blank(), blank(), blank()}
					if c.withCode {
						b = newBatch(c.rows...)
					}
					firstPulled = pull(t, b, cards[0], first)
					b = restarted(t, b)
					secondPulled = pull(t, b, cards[variant%2], second)
					order := [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}}[variant/2]
					when := fmt.Sprintf("%q, pulled after %d and %d bytes, variant %d", c.rows, first, second, variant)
					wantEachRowOnOneCard(t, restarted(t, b), when, cards[order[0]], cards[order[1]], cards[order[2]])
				}
			}
		}
	}
}

// A real chip erases a byte before it writes the new value, and can be pulled between the two steps.
func TestPullThatLeavesAByteErased(t *testing.T) {
	for _, old := range [][]string{{"\xFF\xFF", "\xFF\xFF"}, {"01", "02"}} {
		for bytes, pulled := 1, true; pulled; bytes++ {
			b, cards := plainBatch("01", "02"), []*wired.Socket{blank(), blank()}
			b.Rows[0].ID, b.Rows[1].ID, b.Overwrite = "a", "b", true
			if old[0][0] != 0xFF {
				wantEachRowOnOneCard(t, b, "first", cards...)
				b.Rows[0].Content = []client.Segment{{Offset: 8, Data: []byte("N~")}}
				b = restarted(t, b)
			}
			store := cards[0].Content()
			before, last, wasErased := slices.Clone(store.Memory), 0, false
			store.OnWrite = func(address int) {
				if address >= 0 {
					last, wasErased = address, store.Memory[address] == 0xFF || (wasErased && last == address)
				}
			}
			if pulled = pull(t, b, cards[0], bytes); pulled && wasErased {
				store.Memory[last] = 0xFF
			}
			wantEachRowOnOneCard(t, b, fmt.Sprintf("% X, erased after %d bytes", before[8:10], bytes), cards[1], cards[0])
		}
	}
}

func TestEveryRowOfOneByteGetsItsCard(t *testing.T) {
	var serials []string
	var cards []*wired.Socket
	for value := range 0xFF { // 255 rows leave no value for a mark
		serials, cards = append(serials, string([]byte{byte(value)})), append(cards, blank())
	}
	b := plainBatch(serials...)
	pull(t, b, cards[0], 1)
	slices.Reverse(cards)
	wantEachRowOnOneCard(t, b, "255 rows", cards...)
}

func TestProgramThatSavesNoRecordCanStillResume(t *testing.T) {
	for bytes, pulled := 2, true; pulled; bytes++ {
		b, cards := newBatch("0001", "0002"), []*wired.Socket{blank(), blank()}
		pulled = pull(t, b, cards[0], bytes)
		b.Progress[0].Card, b.Secret = nil, nil
		finish(t, b, fmt.Sprint("pulled at ", bytes), cards[1], cards[0])
	}
}

// Earlier releases wrote no mark. They wrote the row's own first byte first, and kept one byte back until the row was bound to the
// card.
func TestCardsThatWereBegunWithoutAMark(t *testing.T) {
	half := func(data string) *wired.Socket {
		socket := blank()
		copy(socket.Content().Memory[8:], data)
		return socket
	}
	b := newBatch("001", "002", "003")
	b.Progress[0], b.Progress[1] = batch.Progress{Stage: batch.Started, Address: 9}, batch.Progress{Stage: batch.Started, Address: 9}
	finish(t, b, "two that look the same", blank(), half("\xFF0"), half("\xFF0"))

	b = newBatch("01", "02")
	b.Progress[0], b.Progress[1] = batch.Progress{Stage: batch.Bound, Address: 9}, batch.Progress{Stage: batch.Bound, Address: 9}
	cards := []*wired.Socket{half("02"), half("0")}
	if _, err := insert(t, b, cards[1], never); !errors.Is(err, batch.ErrAmbiguous) || cards[1].Content().Writes != 0 {
		t.Fatal(err)
	}
	finish(t, b, "two that are bound", cards...)
}

func TestI2CCardThatIsPulledWhileItsTextIsErased(t *testing.T) {
	rowOf := func(text string) []batch.Row {
		return []batch.Row{{ID: "1", Content: []client.Segment{{Offset: 0x20, Data: []byte(text)}}}}
	}
	for moment := range 5 * 5 {
		b, socket := newBatch("1"), wired.New("24c02")
		b.Rows, b.Overwrite = rowOf("Maxim"), true
		if _, err := insert(t, b, socket, never); err != nil {
			t.Fatal(err)
		}
		b.Rows = rowOf("Ma\xFF\xFF\xFF")
		b.Resume(b.Progress)
		for _, bytes := range []int{moment / 5, moment % 5} {
			socket.Content().Tear.After(bytes)
			if row, err := insert(t, b, socket, never); row != 0 {
				t.Fatalf("pulls %d: %v", moment, err)
			}
		}
		socket.Content().Tear = chip.Tear{}
		if _, err := insert(t, b, socket, never); b.Left() != 0 || string(socket.Content().Memory[0x20:0x25]) != "Ma\xFF\xFF\xFF" {
			t.Errorf("pulls %d: %v, and the card has %q", moment, err, socket.Content().Memory[0x20:0x25])
		}
	}
}
