package ifdhandler

import (
	"context"
	"sync"
	"time"

	"ifdmct/internal/driver/safe"
)

// Shutdown is called when the process exits without having closed its readers. It powers every card down, which also
// returns each reader to the mode that other drivers need. It never releases its locks, so all later calls block.
func (h *Handler) Shutdown() {
	h.mu.Lock()
	var slots sync.WaitGroup
	for _, d := range h.devices {
		for i := 0; d != nil && i < len(d.slots); i++ {
			if s := d.slots[i].Load(); s != nil {
				slots.Go(func() { _ = safe.Call(s.shutDown) }) // the process is ending, so an error is of no use
			}
		}
	}
	slots.Wait()
}

// shutDown powers the slot's card down. It first waits briefly for a call in progress, which may be in the middle of a
// write.
func (s *slot) shutDown() error {
	const patience = 2 * time.Second
	ctx, cancel := context.WithTimeoutCause(context.Background(), patience, ErrTimeout)
	defer cancel()
	if err := s.mu.LockContext(ctx); err != nil {
		return err
	}
	return s.powerOffForGood()
}
