package rig

import (
	"sync"
	"time"

	"ifdmct/internal/pcsc"
)

// inOrder is a PC/SC context that never reports a reader's state if it has already reported a later one.
//
// libpcsclite 1.9.9 keeps one table of reader states for all the threads of a process. So if a test uses several slots at once, a
// call can return a stale state that another thread has just stored. It may then report a card that is already known to have left.
type inOrder struct {
	pcsc.Context

	mu     sync.Mutex
	events map[string]int // the latest event count of each reader
}

// SlotContext is like Context, but for a slot that is used at the same time as other slots. It is valid only while the slot's
// reader stays plugged in.
func SlotContext(t T) pcsc.Context {
	t.Helper()
	return newInOrder(Context(t))
}

func newInOrder(c pcsc.Context) *inOrder { return &inOrder{Context: c, events: map[string]int{}} }

// GetStatusChange treats a stale state as a time-out.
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
