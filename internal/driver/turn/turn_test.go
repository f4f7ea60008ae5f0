package turn

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestWaitEndsWithTheHoldersTurnOrWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, began := New(), time.Now()
		l.Lock()
		time.AfterFunc(time.Hour, l.Unlock)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := l.LockContext(ctx); !errors.Is(err, context.DeadlineExceeded) || l.TryLock() {
			t.Fatalf("a lock that is held was taken: %v", err)
		}
		if err := l.LockContext(t.Context()); err != nil || time.Since(began) != time.Hour {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}
