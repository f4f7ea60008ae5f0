package virtual

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// formatOne is a state file as the first release wrote it. Every later release must be able to read it.
const formatOne = `{"format":1,"locked":[0,31],"security":"03010203"}`

func openWith(t *testing.T, memory, state []byte) (*Card, error) {
	path := filepath.Join(t.TempDir(), "card.bin")
	card, _ := NewCard("sle4442")
	if os.WriteFile(path, memory, 0o600) != nil || os.WriteFile(path+".state", state, 0o600) != nil {
		t.Fatal("cannot write the image")
	}
	image, err := OpenImage(path, card)
	if err == nil {
		err = image.Close()
	}
	return card, err
}

func TestImage(t *testing.T) {
	card, err := openWith(t, []byte{1, 2}, []byte(formatOne))
	if s := card.Chip.Content(); err != nil || string(s.Memory[:7]) != "\x01\x02\xFF\xFF\xFF\xFF\xFF" || string(s.Security) != "\x03\x01\x02\x03" || !s.Locked[31] || s.Locked[30] {
		t.Errorf("%+v, %v", s, err)
	}
	for state, want := range map[string]string{`{"format":2}`: "its format is 2", `{"format":1,"locked":[32],"security":"07FFFFFF"}`: "another kind", "{": "card.bin.state"} {
		if _, err := openWith(t, []byte{1}, []byte(state)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", state, err)
		}
	}
}

func FuzzImageState(f *testing.F) {
	f.Add([]byte(formatOne))
	f.Fuzz(func(t *testing.T, state []byte) {
		if card, err := openWith(t, []byte{1}, state); err == nil && len(card.Chip.Content().Security) != 4 {
			t.Fatal("the security memory changed its size")
		}
	})
}

func TestStateWithoutItsImageIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "card.bin")
	if err := os.WriteFile(path+".state", []byte(formatOne), 0o600); err != nil {
		t.Fatal(err)
	}
	card, _ := NewCard("sle4442")
	_, err := OpenImage(path, card)
	state, _ := os.ReadFile(path + ".state")
	if err == nil || !strings.Contains(err.Error(), "card.bin.state") || string(state) != formatOne {
		t.Errorf("%v; the state is now %q", err, state)
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("a blank image was made, which the state would join the next time")
	}
}

func TestOversizedImageOrStateIsRefused(t *testing.T) {
	if _, err := openWith(t, make([]byte, 257), []byte(formatOne)); err == nil || !strings.Contains(err.Error(), "larger than the 256 bytes") {
		t.Error(err)
	}
	for _, memory := range [][]byte{nil, {1}} {
		if _, err := openWith(t, memory, make([]byte, maxState+1)); err == nil || !strings.Contains(err.Error(), "card.bin.state: too large: the limit is 64 KiB") {
			t.Error(err)
		}
	}
}
