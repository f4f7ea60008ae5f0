package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"testing"

	"ifdmct/client"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/wired"
)

var (
	blankCode = client.Code(0xFF, 0xFF, 0xFF)
	wrongCode = client.Code(1, 2, 3)
)

func open(t *testing.T, name string) (*client.Card, *chip.Store) {
	t.Helper()
	socket := wired.New(name)
	card, err := client.Open(socket, name)
	wantError(t, err, nil)
	return card, socket.Content()
}

func plan(t *testing.T, card *client.Card, offset int, data []byte, options client.PlanOptions) *client.Plan {
	t.Helper()
	p, err := card.Plan(t.Context(), []client.Segment{{Offset: offset, Data: data}}, options)
	wantError(t, err, nil)
	return p
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func want(t *testing.T, got any, text string) {
	t.Helper()
	if fmt.Sprint(got) != text {
		t.Fatalf("got %v, want %s", got, text)
	}
}

type processorCard struct{}

func (processorCard) Transmit([]byte) ([]byte, error) { return []byte{0x6E, 0x00}, nil }

func TestOpenRefusesWhatItCannotUse(t *testing.T) {
	_, err := client.Open(processorCard{}, "")
	wantError(t, err, client.ErrNotServed)
	_, err = client.Open(wired.New("sle4442"), "24c02")
	wantError(t, err, client.ErrWrongType)
}

func TestRangesAreCheckedFirst(t *testing.T) {
	card, _ := open(t, "sle4442")
	for _, s := range []client.Span{{Offset: 250, Length: 7}, {Offset: -1, Length: 2}, {Offset: 1, Length: -1}, {Offset: 1, Length: math.MaxInt}} {
		_, err := card.Read(t.Context(), s)
		wantError(t, err, client.ErrRange)
	}
	_, err := card.Plan(t.Context(), []client.Segment{{Offset: 255, Data: []byte{1, 2}}}, client.PlanOptions{})
	wantError(t, err, client.ErrRange)
}

func TestPlanWritesNothingAndListsOnlyWhatDiffers(t *testing.T) {
	card, store := open(t, "24c02")
	content := []client.Segment{{Offset: 0x40, Data: []byte{3}}, {Offset: 0x20, Data: []byte{1, 0xFF, 2}}}
	writes := store.Writes
	p, err := card.Plan(t.Context(), content, client.PlanOptions{})
	wantError(t, err, nil)
	want(t, p.Changes, "[0x20 0x22 0x40]")
	want(t, p.Ranges, "[0x20-0x22 0x40]")
	want(t, store.Writes-writes, "0")
}

func TestHeaderChangesOnlyWhenAllowed(t *testing.T) {
	card, store := open(t, "sle4442")
	p := plan(t, card, 3, []byte{0x84}, client.PlanOptions{})
	wantError(t, card.Write(t.Context(), p, blankCode), client.ErrHeader)
	want(t, store.Writes, "0")
	p.AllowHeader = true
	wantError(t, card.Write(t.Context(), p, blankCode), nil)
	want(t, store.Memory[3] == 0x84, "true")
}

func TestWholeCardLeavesHeaderCounterAndCode(t *testing.T) {
	card, store := open(t, "sle4428")
	p := plan(t, card, 0, bytes.Repeat([]byte{0x55}, 1024), client.PlanOptions{})
	want(t, p.LeftAlone, "[0x3FD 0x3FE-0x3FF 0x00-0x03]")
	wantError(t, card.Write(t.Context(), p, client.Code(0xFF, 0xFF)), nil)
	want(t, fmt.Sprintf("%X %X", store.Memory[:5], store.Memory[1020:]), "9223109155 55FFFFFF")

	_, err := card.Plan(t.Context(), []client.Segment{{Offset: 1021, Data: []byte{0}}}, client.PlanOptions{})
	want(t, err, "0x3FD is the card's counter")
}

func TestProtectedBytesAreRefusedOrSkipped(t *testing.T) {
	card, store := open(t, "sle4442")
	wantError(t, card.Protect(t.Context(), client.Segment{Offset: 0x10, Data: []byte{0xFF, 0xFF}}, blankCode), nil)
	protected, err := card.Protected()
	want(t, []any{protected, err}, "[[0x10-0x11] <nil>]")

	_, err = card.Plan(t.Context(), []client.Segment{{Offset: 0x11, Data: []byte{1, 2}}}, client.PlanOptions{})
	want(t, err, "protected bytes would change: [0x11]")
	wantError(t, card.Write(t.Context(), plan(t, card, 0x11, []byte{1, 2}, client.PlanOptions{SkipProtected: true}), nil), nil)
	want(t, store.Memory[0x11:0x13], "[255 2]")
}

func TestLastTryNeedsACodeFuncOfYourOwn(t *testing.T) {
	card, store := open(t, "sle4442")
	wantError(t, card.Verify(client.Code(1, 2)), client.ErrCodeLength)
	wantError(t, card.Verify(wrongCode), client.WrongCodeError{Tries: 2})
	wantError(t, card.Verify(wrongCode), client.WrongCodeError{Tries: 1})
	wantError(t, card.Verify(blankCode), client.ErrLastTry)
	wantError(t, card.Verify(func(int, int) ([]byte, error) { return []byte{0xFF, 0xFF, 0xFF}, nil }), nil)
	want(t, store.Security[0], "7")
}

func TestChangeCode(t *testing.T) {
	card, store := open(t, "sle4442")
	wantError(t, card.ChangeCode(blankCode, client.Code(4, 5, 6)), nil)
	want(t, store.Security, "[7 4 5 6]")

	card, _ = open(t, "sle4432")
	wantError(t, card.ChangeCode(blankCode, blankCode), client.ErrNoCode)
}

func TestStoppedWriteSaysHowFarItCame(t *testing.T) {
	card, store := open(t, "24c04")
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	p := plan(t, card, 0x80, make([]byte, 0x180), client.PlanOptions{})
	card.OnProgress = func(p client.Progress) {
		if p.Done > 0 {
			stop()
		}
	}
	err := card.Write(ctx, p, nil)
	wantError(t, err, context.Canceled)
	unfinished, _ := errors.AsType[client.UnfinishedError](err)
	want(t, []any{unfinished.Done, unfinished.Missing}, "[[0x180-0x1FF] [0x80-0x17F]]")
	want(t, store.Memory[0x17F:0x181], "[255 0]")
}

func TestWriteFailsWithAWrongCodeAndSucceedsWithTheRightOne(t *testing.T) {
	card, err := client.Open(wired.New("sle4442"), "")
	wantError(t, err, nil)
	p := plan(t, card, 0x20, []byte("Hello"), client.PlanOptions{})
	want(t, []any{card.Type.Name, p.Changes[0].Span}, "[sle4442 0x20-0x24]")
	want(t, card.Write(t.Context(), p, client.Code(0x12, 0x34, 0x56)), "wrong code; tries left: 2. The right code restores them all")
	wantError(t, card.Write(t.Context(), p, blankCode), nil)
	text, err := card.Read(t.Context(), p.Ranges[0])
	wantError(t, err, nil)
	want(t, string(text), "Hello")
}

// The Example needs a real card, so go test only compiles it. This test runs its functions on a virtual card.
func TestExampleWritesAndExplainsEachError(t *testing.T) {
	text, err := writeHello(t.Context(), wired.New("sle4442"), blankCode)
	want(t, []any{text, err}, "[Hello <nil>]")

	socket := wired.New("sle4442")
	failure := func(code client.CodeFunc) string {
		t.Helper()
		_, err := writeHello(t.Context(), socket, code)
		if err == nil {
			t.Fatal("the write succeeded, want an error")
		}
		return explain(err)
	}
	want(t, failure(nil), "The write stopped before it had finished [0x20-0x24]: status 69 82: the card needs its code first")
	want(t, failure(wrongCode), "Wrong code. Tries left: 2.")
	want(t, failure(wrongCode), "Wrong code. Tries left: 1.")
	want(t, failure(blankCode), "The card has only one try left, so the code was not sent.")
	want(t, failure(func(int, int) ([]byte, error) { return []byte{1, 2, 3}, nil }), "Wrong code. Tries left: 0.")
	want(t, failure(blankCode), "The card is blocked, and can only be read.")
}
