package pins_test

import (
	"context"
	"slices"
	"testing"

	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/pins"
)

func TestActivationReturnsTheHeader(t *testing.T) {
	header, err := pins.Activate(t.Context(), wired.New("sle4442"))
	if err != nil || header != [4]byte{0xA2, 0x13, 0x10, 0x91} {
		t.Errorf("got % X, %v", header, err)
	}
}

// scope is a Port with no card in it. It records the states that it is given.
type scope struct{ states []pins.State }

func (s *scope) Play(_ context.Context, states []pins.State) (levels []bool, _ error) {
	s.states = append(s.states, states...)
	for _, state := range states {
		levels = append(levels, state&pins.IO != 0)
	}
	return levels, nil
}

func TestBitsChangeOnlyWhileTheClockIsLow(t *testing.T) {
	var s scope
	_, err := pins.From(pins.Idle).Send(false).Play(t.Context(), &s)
	want := []pins.State{pins.Idle, pins.VCC, pins.VCC | pins.CLK, pins.VCC | pins.CLK, pins.VCC}
	if err != nil || !slices.Equal(s.states, want) {
		t.Errorf("got %v, %v; want %v", s.states, err, want)
	}
}

func TestActivationShowsNoChipAStart(t *testing.T) {
	var s scope
	header, err := pins.Activate(t.Context(), &s)
	if err != nil || header != [4]byte{0xFF, 0xFF, 0xFF, 0xFF} {
		t.Errorf("an empty socket gave % X, %v", header, err)
	}
	for i, state := range s.states[1:] {
		if state&pins.CLK != 0 && (state^s.states[i])&pins.IO != 0 {
			t.Fatalf("I/O changes under the clock at step %d", i+1)
		}
	}
}

func TestSupplyFallsLast(t *testing.T) {
	var s scope
	err := pins.Deactivate(t.Context(), &s)
	if end := s.states[len(s.states)-2:]; err != nil || !slices.Equal(end, []pins.State{pins.VCC, 0}) {
		t.Errorf("it ends with %v, %v", end, err)
	}
}
