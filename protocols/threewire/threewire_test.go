package threewire_test

import (
	"bytes"
	"errors"
	"testing"

	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/threewire"
)

func TestBlankCardHasEightTries(t *testing.T) {
	port := wired.New("sle4428")
	_, err := pins.Activate(t.Context(), port)
	security, readErr := threewire.New(threewire.PinBus{Port: port}).Security(t.Context())
	if err != nil || readErr != nil || security.Counter.Tries() != 8 {
		t.Errorf("got %d tries, %v, %v", security.Counter.Tries(), err, readErr)
	}
}

func open(t *testing.T) (*threewire.Chip, *wired.Socket) {
	port := wired.New("sle4428")
	_, err := pins.Activate(t.Context(), port)
	chip := threewire.New(threewire.PinBus{Port: port})
	counter, presentErr := chip.Present(t.Context(), 0xFF, []byte{0xFF, 0xFF})
	if err != nil || presentErr != nil || counter != 0xFF {
		t.Fatal(counter, err, presentErr)
	}
	return chip, port
}

func TestAnyByteCanBeWrittenAndLocked(t *testing.T) {
	chip, port := open(t)
	ctx := t.Context()
	err := errors.Join(chip.Write(ctx, 0x3F0, []byte{1, 2}), chip.Protect(ctx, 0x3F0, []byte{1}), chip.Write(ctx, 0x3F0, []byte{3, 4}))
	data, readErr := chip.Read(ctx, 0x3F0, 2)
	if err != nil || readErr != nil || !bytes.Equal(data, []byte{1, 4}) || len(port.Content().Violations) > 0 {
		t.Errorf("%v, %v, %v, %v", data, err, readErr, port.Content().Violations)
	}
}

func TestCodeLiesInMainMemory(t *testing.T) {
	chip, port := open(t)
	err := chip.SetCode(t.Context(), []byte{1, 2})
	if end := port.Content().Memory[memcard.ThreeWireCounter:]; err != nil || !bytes.Equal(end, []byte{0xFF, 1, 2}) {
		t.Errorf("% X, %v", end, err)
	}
}
