package rig

import (
	"sync"
	"time"

	"ifdmct/internal/pcsc"
)

// inOrder is a context that never goes back to an earlier state of a reader.
//
// libpcsclite 1.9.9 has one table of states for all of a process's threads. So where a test uses several slots at once,
// a call can return what another thread was told a moment ago: a card that has since been seen to leave.
type inOrder struct {
	pcsc.Context

	mu     sync.Mutex
	events map[string]int // the latest count of each reader
}

// SlotContext is Context for a slot that is used beside others, for as long as its reader stays plugged in.
func SlotContext(t T) pcsc.Context {
	t.Helper()
	return newInOrder(Context(t))
}

func newInOrder(c pcsc.Context) *inOrder { return &inOrder{Context: c, events: map[string]int{}} }

// GetStatusChange takes an earlier state for no news.
func (c *inOrder) GetStatusChange(reader string, known pcsc.State, timeout time.Duration) (pcsc.State, []byte, error) {
	state, atr, err := c.Context.GetStatusChange(reader, known, timeout)
	if err != nil {
		return state, atr, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if latest, seen := c.events[reader]; seen && int16(state.Events()-latest) < 0 { // the count has 16 bits, and wraps
		return known, nil, pcsc.ErrTimeout
	}
	c.events[reader] = state.Events()
	return state, atr, nil
}
