// Package turn is a lock for things that stay locked while their user waits for a reader.
//
// Unlike a wait for a sync.Mutex, a wait for it can be given up, and it does not stop the fake clock of testing/synctest.
package turn

import "context"

// Lock is held by one goroutine at a time. Make one with New.
type Lock chan struct{}

// New returns a lock that nobody holds.
func New() Lock { return make(Lock, 1) }

// Lock waits until the lock is free, and takes it.
func (l Lock) Lock() { l <- struct{}{} }

// LockContext is Lock, unless ctx ends first.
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
