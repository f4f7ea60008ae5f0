package guard_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"

	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

func TestWriteNeedsTheCodeAndSparesTheHeader(t *testing.T) {
	ctx, terminal := t.Context(), wired.New("sle4442")
	header, err := terminal.Reset(ctx)
	wantError(t, err, nil)
	card, err := guard.Identify(ctx, terminal, header, guard.Options{})
	wantError(t, err, nil)
	if name := card.Type().Name; name != "sle4442" {
		t.Errorf("the card is taken for %s", name)
	}
	wantError(t, card.Write(ctx, 0x20, []byte("Hello")), guard.ErrNotVerified)
	_, err = card.Verify(ctx, []byte{0xFF, 0xFF, 0xFF})
	wantError(t, err, nil)
	wantError(t, card.Write(ctx, 0, []byte("Hello")), guard.ErrHeader)
	wantError(t, card.Write(ctx, 0x20, []byte("Hello")), nil)
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

// opened returns a card that has accepted its code, if it has one.
func opened(t *testing.T, name string) (*guard.Card, *chip.Store) {
	socket := wired.New(name)
	card, err := socket.Identify(t.Context())
	wantError(t, err, nil)
	if n := card.Type().CodeBytes; n > 0 {
		_, err = card.Verify(t.Context(), bytes.Repeat([]byte{0xFF}, n))
		wantError(t, err, nil)
	}
	return card, socket.Content()
}

func TestIdentificationOnlyReads(t *testing.T) {
	for _, name := range []string{"sle4432", "sle4442", "sle4418", "sle4428", "24c16-atr"} {
		socket := wired.New(name)
		socket.Content().OnWrite = func(address int) { t.Errorf("%s: programmed %d", name, address) }
		card, err := socket.Identify(t.Context())
		wantError(t, err, nil)
		d, err := card.Describe(t.Context())
		if err != nil || d.Type.Name != strings.TrimSuffix(name, "-atr") {
			t.Errorf("%s is taken for %s, %v", name, d.Type.Name, err)
		}
	}
}

func TestOnlyBytesThatDifferAreProgrammed(t *testing.T) {
	card, store := opened(t, "sle4442")
	wantError(t, card.Write(t.Context(), 0x20, []byte{0xFF, 1, 0xFF}), nil)
	if store.Writes != 1 {
		t.Errorf("%d bytes were programmed", store.Writes)
	}
}

func TestOneProtectedByteRefusesTheWholeWrite(t *testing.T) {
	card, store := opened(t, "sle4442")
	wantError(t, card.Protect(t.Context(), 0x11, []byte{0}), guard.MismatchError{Address: 0x11})
	wantError(t, card.Protect(t.Context(), 0x11, []byte{0xFF}), nil)
	wantError(t, card.Write(t.Context(), 0x10, []byte{1, 2}), guard.ErrProtected)
	if store.Writes != 0 {
		t.Errorf("%d bytes were programmed", store.Writes)
	}
}

func TestLeaveToChangeTheHeaderLastsOneWrite(t *testing.T) {
	card, _ := opened(t, "sle4442")
	card.AllowHeaderWrite()
	wantError(t, card.Write(t.Context(), 3, []byte{0x84}), nil)
	wantError(t, card.Write(t.Context(), 3, []byte{0x91}), guard.ErrHeader)
}

func TestCounterCannotBeLoweredByAWrite(t *testing.T) {
	card, _ := opened(t, "sle4428")
	wantError(t, card.Write(t.Context(), memcard.ThreeWireCounter, []byte{0}), guard.ErrSecurity)
}

func TestWrongCodesCannotBlockACardThatHasBeenOpen(t *testing.T) {
	card, store := opened(t, "sle4442")
	for _, want := range []error{nil, nil, guard.ErrLastTry, guard.ErrLastTry} {
		_, err := card.Verify(t.Context(), []byte{1, 2, 3})
		wantError(t, err, want)
	}
	if store.Security[0] != 1 {
		t.Errorf("the counter is %03b", store.Security[0])
	}
}

func TestI2CWriteIsCutAtPages(t *testing.T) {
	card, store := opened(t, "24c02")
	wantError(t, card.Force(t.Context(), memcard.EEPROM(256)), nil)
	data := []byte("across two pages")
	wantError(t, card.Write(t.Context(), 0x15, data), nil)
	if !bytes.HasPrefix(store.Memory[0x15:], data) {
		t.Errorf("the card holds %q", store.Memory[0x10:0x30])
	}
}

// failingTerminal holds an AT88SC102 that reads as blank, until it fails.
type failingTerminal struct {
	memcard.Terminal
	failure error
}

type blankSerialChip struct{ memcard.Chip }

func (blankSerialChip) Read(_ context.Context, _, n int) ([]byte, error) {
	return bytes.Repeat([]byte{0xF0}, n), nil
}

func (f *failingTerminal) Chip(context.Context, memcard.Type) (memcard.Chip, error) {
	return blankSerialChip{}, f.failure
}

func TestReaderFailureIsNotTakenForALackOfSupport(t *testing.T) {
	terminal := &failingTerminal{Terminal: wired.New("at88sc102")}
	header, err := terminal.Reset(t.Context())
	wantError(t, err, nil)
	card, err := guard.Identify(t.Context(), terminal, header, guard.Options{})
	wantError(t, err, nil)
	terminal.failure = errors.New("unplugged")
	_, err = card.Verify(t.Context(), []byte{0x0F, 0x0F})
	if !errors.Is(err, terminal.failure) || errors.Is(err, memcard.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

// plainTerminal returns I2C chips that have only the methods of memcard.Chip, as a Terminal from outside this module
// may.
type plainTerminal struct{ *wired.Socket }

func (p plainTerminal) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	chip, err := p.Socket.Chip(ctx, t)
	if t.Bus == memcard.I2C {
		chip = struct{ memcard.Chip }{chip}
	}
	return chip, err
}

func TestLongWritesReachAChipThatTakesOnePageAtATime(t *testing.T) {
	terminal := plainTerminal{wired.New("24c256")}
	header, err := terminal.Reset(t.Context())
	wantError(t, err, nil)
	card, err := guard.Identify(t.Context(), terminal, header, guard.Options{})
	wantError(t, err, nil)
	want := bytes.Clone(terminal.Content().Memory)
	for _, address := range []int{0x7F00, 0x1005} { // the first write proves the chip's size and page
		data := []byte(strings.Repeat("0123456789", 20))
		copy(want[address:], data)
		wantError(t, card.Write(t.Context(), address, data), nil)
	}
	if !bytes.Equal(terminal.Content().Memory, want) {
		t.Error("the chip differs")
	}
}
