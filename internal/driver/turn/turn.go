// Package turn provides a lock for things that stay locked while their user waits for a reader.
//
// It differs from sync.Mutex in two ways. A goroutine can give up waiting for it, and waiting for it does not stop the
// fake clock of testing/synctest.
package turn

import "context"

// Lock is held by one goroutine at a time. Make one with New.
type Lock chan struct{}

// New returns a lock that nobody holds.
func New() Lock { return make(Lock, 1) }

// Lock waits until the lock is free, and takes it.
func (l Lock) Lock() { l <- struct{}{} }

// LockContext is like Lock, but gives up and returns the cause if ctx ends first.
func (l Lock) LockContext(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// TryLock takes the lock if it is free, and reports whether it was.
func (l Lock) TryLock() bool {
	select {
	case l <- struct{}{}:
		return true
	default:
		return false
	}
}

// Unlock frees the lock.
func (l Lock) Unlock() { <-l }
