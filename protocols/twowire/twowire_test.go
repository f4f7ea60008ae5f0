package twowire_test

import (
	"errors"
	"slices"
	"testing"

	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/twowire"
)

func TestCardIsReadAsTheTypeThatItsHeaderGives(t *testing.T) {
	port := wired.New("sle4442")
	header, err := pins.Activate(t.Context(), port)
	typ, typeErr := twowire.TypeOf(header)
	if err != nil || typeErr != nil {
		t.Fatal(err, typeErr)
	}
	data, err := twowire.New(twowire.PinBus{Port: port}, typ).Read(t.Context(), 0x15, 3)
	if err != nil || !slices.Equal(data, []byte{0xD2, 0x76, 0x00}) {
		t.Errorf("got % X, %v", data, err)
	}
}

func activate(t *testing.T) (*twowire.Chip, *wired.Socket) {
	port := wired.New("sle4442")
	if _, err := pins.Activate(t.Context(), port); err != nil {
		t.Fatal(err)
	}
	return twowire.New(twowire.PinBus{Port: port}, memcard.SLE4442), port
}

func TestClosedChipIgnoresAWriteWithoutASign(t *testing.T) {
	chip, port := activate(t)
	if err := chip.Write(t.Context(), 0x20, []byte{1}); err != nil || port.Content().Writes != 0 {
		t.Errorf("%v, %d bytes written", err, port.Content().Writes)
	}
}

func TestWrongCodeSpendsATryAndTheRightOneRestoresIt(t *testing.T) {
	chip, _ := activate(t)
	spent, err := chip.Present(t.Context(), 7, []byte{1, 2, 3})
	restored, again := chip.Present(t.Context(), spent, []byte{0xFF, 0xFF, 0xFF})
	if spent != 3 || restored != 7 || err != nil || again != nil {
		t.Errorf("%d, %v; then %d, %v", spent, err, restored, again)
	}
}

func TestOnlyAByteThatHoldsTheValueIsLocked(t *testing.T) {
	chip, port := activate(t)
	ctx := t.Context()
	_, err := chip.Present(ctx, 7, []byte{0xFF, 0xFF, 0xFF})
	err = errors.Join(err, chip.Write(ctx, 0x10, []byte{1, 2}), chip.Protect(ctx, 0x10, []byte{1, 9}))
	protected, readErr := chip.Protection(ctx, 0x10, 2)
	if err != nil || readErr != nil || !slices.Equal(protected, []bool{true, false}) || len(port.Content().Violations) > 0 {
		t.Errorf("%v, %v, %v, %v", protected, err, readErr, port.Content().Violations)
	}
}
