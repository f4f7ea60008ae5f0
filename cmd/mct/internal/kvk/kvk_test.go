package kvk

import (
	"slices"
	"testing"
)

const sample = "\x60\x0C\x87\x07[\\]{|}~\x8E\x01\x3D"

func TestDecode(t *testing.T) {
	card, err := Decode([]byte(sample + "\xFF\xFF"))
	if err != nil || !card.ChecksumOK || !slices.Equal(card.Fields, []Field{{Key: "surname", Label: "Surname", Value: "ÄÖÜäöüß"}}) {
		t.Errorf("%+v, %v", card, err)
	}
	if card, _ := Decode([]byte(sample[:13] + "\x00")); card.ChecksumOK {
		t.Error("a wrong checksum passes")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if card, err := Decode(data); err != nil && (card.ChecksumOK || card.Fields != nil) {
			t.Fatalf("%+v with %v", card, err)
		}
	})
}
