package sdap_test

import (
	"errors"
	"fmt"
	"testing"

	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/sdap"
)

func TestWriteWithTwoAddressBytesReadsBack(t *testing.T) {
	ctx, port := t.Context(), wired.New("24c64")
	chip := sdap.New(sdap.PinBus{Port: port}, 2)
	err := errors.Join(pins.PowerUp(ctx, port), chip.Write(ctx, 0x1000, []byte("Hello")))
	data, readErr := chip.Read(ctx, 0x1000, 5)
	if err != nil || readErr != nil || string(data) != "Hello" {
		t.Errorf("got %q, %v, %v", data, err, readErr)
	}
}

func TestHighAddressBitsGoIntoTheDeviceByte(t *testing.T) {
	for want, a := range map[string]sdap.Address{"A6 21": sdap.At(0x321, 1), "A0 03 21": sdap.At(0x321, 2), "A2 00 01": sdap.At(0x10001, 2)} {
		if got := fmt.Sprintf("% X", a.Bytes()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWriteWrapsWithinItsPage(t *testing.T) {
	port := wired.New("24c02")
	err := errors.Join(pins.PowerUp(t.Context(), port), sdap.New(sdap.PinBus{Port: port}, 1).Write(t.Context(), 7, []byte{1, 2}))
	if memory := port.Content().Memory; err != nil || memory[7] != 1 || memory[0] != 2 {
		t.Errorf("% X, %v", memory[:9], err)
	}
}

func TestAddressThatTheChipLacksGetsNoAnswer(t *testing.T) {
	port := wired.New("24c02")
	_ = pins.PowerUp(t.Context(), port)
	if _, err := sdap.New(sdap.PinBus{Port: port}, 1).Read(t.Context(), 0x100, 1); !errors.Is(err, memcard.ErrNoAnswer) {
		t.Errorf("got %v", err)
	}
}

func TestWritePagesSplitsAtEachPage(t *testing.T) {
	port := wired.New("24c02")
	chip, pages := sdap.New(sdap.PinBus{Port: port}, 1), sdap.Pages{Pieces: []sdap.Piece{{Address: 7, Data: []byte("0123456789")}}}
	for _, pages.Size = range []int{0, 12, 512} {
		if err := chip.WritePages(t.Context(), pages); !errors.Is(err, memcard.ErrUnsupported) {
			t.Errorf("a page of %d: %v", pages.Size, err)
		}
	}
	pages.Size = 8
	err := errors.Join(pins.PowerUp(t.Context(), port), chip.WritePages(t.Context(), pages))
	if memory := port.Content().Memory; err != nil || string(memory[7:17]) != "0123456789" || port.Content().Writes != 10 {
		t.Errorf("% X, %v", memory[:24], err)
	}
}
