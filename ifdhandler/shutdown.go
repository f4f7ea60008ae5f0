package ifdhandler

import (
	"context"
	"sync"
	"time"

	"ifdmct/internal/driver/safe"
)

// Shutdown is for the end of a process that has not closed its readers. It powers every card down, which also
// returns each reader to the mode that other drivers need, and keeps all later calls waiting.
func (h *Handler) Shutdown() {
	h.mu.Lock()
	var slots sync.WaitGroup
	for _, d := range h.devices {
		for i := 0; d != nil && i < len(d.slots); i++ {
			if s := d.slots[i].Load(); s != nil {
				slots.Go(func() { _ = safe.Call(s.shutDown) }) // there is nobody left to tell
			}
		}
	}
	slots.Wait()
}

// shutDown lets a call in progress finish if it is quick, since it may be in the middle of a write.
func (s *slot) shutDown() error {
	const patience = 2 * time.Second
	ctx, cancel := context.WithTimeoutCause(context.Background(), patience, ErrTimeout)
	defer cancel()
	if err := s.mu.LockContext(ctx); err != nil {
		return err
	}
	return s.powerOffForGood()
}
