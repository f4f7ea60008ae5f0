package memcard_test

import (
	"errors"
	"slices"
	"testing"

	"ifdmct/protocols/memcard"
)

func TestTypesGoByTheNamesOnCards(t *testing.T) {
	for printed, want := range map[string]string{"SLE5542": "sle4442", "AT24C02": "24c02", "24c1024": "24c1024", "24c03": ""} {
		if got, _ := memcard.TypeNamed(printed); got.Name != want {
			t.Errorf("%s is %q, want %q", printed, got.Name, want)
		}
	}
}

func TestATrySpendsTheHighestBit(t *testing.T) {
	for before, after := range map[memcard.Counter]memcard.Counter{0b111: 0b011, 0b101: 0b001, 0b001: 0, 0: 0} {
		if got := before.Spend(); got != after {
			t.Errorf("%03b becomes %03b, want %03b", before, got, after)
		}
	}
}

func TestFullCounterIsNoProofWhileTheCodeStaysHidden(t *testing.T) {
	hidden := memcard.Security{Counter: 7, Code: []byte{0, 0, 0}}
	if _, err := hidden.Verdict(7, []byte{1, 2, 3}); !errors.Is(err, memcard.ErrNoAnswer) {
		t.Errorf("got %v", err)
	}
}

func TestZeroBitsAreLockedBytes(t *testing.T) {
	protected := memcard.Locked([]byte{0b1111_1101}, 0, 3)
	if !slices.Equal(protected, []bool{false, true, false}) || memcard.Bitmap(protected)[0] != 0b1111_1101 {
		t.Errorf("got %v and %08b", protected, memcard.Bitmap(protected))
	}
}

func TestReadChunksDropsSurplusAndRefusesShortfall(t *testing.T) {
	got, err := memcard.ReadChunks(4, 3, 2, func(address, _ int) ([]int, error) { return []int{address, address + 1, -1}, nil })
	if err != nil || !slices.Equal(got, []int{4, 5, 6}) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := memcard.ReadChunks(0, 2, 2, func(int, int) ([]int, error) { return []int{0}, nil }); err == nil {
		t.Error("a short piece has passed")
	}
}
