package session

import (
	"testing"
	"time"

	"ifdmct/internal/pcsc"
)

// script is a fake pcscd that reports the next of its states at each call.
type script struct {
	pcsc.Context
	states []pcsc.State
}

func (s *script) GetStatusChange(string, pcsc.State, time.Duration) (pcsc.State, []byte, error) {
	state := s.states[0]
	s.states = s.states[1:]
	return state, nil, nil
}

func TestCardThatIsShownBeforeItIsCountedIsOneCard(t *testing.T) {
	after := func(events int, flags pcsc.State) pcsc.State { return pcsc.State(events)<<16 | flags }
	for name, states := range map[string][]pcsc.State{
		"the first is early":  {after(4, pcsc.Present), after(5, pcsc.Present), after(6, pcsc.Empty), after(7, pcsc.Present)},
		"the second is early": {after(5, pcsc.Present), after(6, pcsc.Present), after(7, pcsc.Present)},
		"the count wraps":     {after(0xFFFF, pcsc.Present), after(0, pcsc.Present), after(1, pcsc.Empty), after(2, pcsc.Present)},
	} {
		pcscd := &script{states: states}
		w := Watcher{context: pcscd}
		first, err := w.Next(t.Context(), 0)
		if err == nil {
			_, err = w.Next(t.Context(), first)
		}
		if err != nil || len(pcscd.states) != 0 {
			t.Errorf("%s: the second card came %d states too soon: %v", name, len(pcscd.states), err)
		}
	}
}
