package rig

import (
	"testing"
	"time"

	"ifdmct/internal/pcsc"
)

type scriptedStates struct {
	pcsc.Context
	states []pcsc.State
}

func (s *scriptedStates) GetStatusChange(string, pcsc.State, time.Duration) (state pcsc.State, _ []byte, _ error) {
	state, s.states = s.states[0], s.states[1:]
	return state, nil, nil
}

func TestCardThatHasLeftIsNotTakenForTheNext(t *testing.T) {
	for _, removal := range []pcsc.State{0xF0, 0xFFFF, 0} {
		next := (removal+1)<<16 | pcsc.Present
		slot := Slot{Context: newInOrder(&scriptedStates{states: []pcsc.State{removal<<16 | pcsc.Empty, (removal-1)<<16 | pcsc.Present, next}})}
		slot.AwaitCard(t, false)
		if got := slot.AwaitCard(t, true); got != next {
			t.Errorf("got the state %X, want %X", got, next)
		}
	}
}
