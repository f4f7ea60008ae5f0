package ifdhandler

import (
	"math"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// shortestSuspend is far less than a swap takes, and far more than the error in reading the clocks.
const shortestSuspend = 100 * time.Millisecond

// suspendWatch notices that the machine has been suspended.
//
// That ends every card: even one that is still powered may be another, since the reader has slept too. CCID agrees:
// after a resume, a reader must treat its cards as newly inserted.
type suspendWatch struct {
	timeAsleep func() time.Duration // in all
	endCards   func()

	mu       sync.Mutex
	asleep   time.Duration // after the last suspend
	suspends int64
}

// newSuspendWatch takes a nil timeAsleep for the machine's own clocks.
func newSuspendWatch(timeAsleep func() time.Duration, endCards func()) *suspendWatch {
	if timeAsleep == nil {
		timeAsleep = newSleepClock()
	}
	return &suspendWatch{timeAsleep: timeAsleep, endCards: endCards, asleep: timeAsleep()}
}

// count returns the number of suspends so far. It is called before each USB command, so that a program which wakes
// with the machine cannot get ahead of it.
func (w *suspendWatch) count() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if total := w.timeAsleep(); total-w.asleep >= shortestSuspend {
		w.asleep = total
		w.suspends++
		w.endCards()
	}
	return w.suspends
}

// newSleepClock returns a function that tells how long the machine has been suspended in all.
// Linux's boot clock counts that time, and its monotonic clock does not.
func newSleepClock() func() time.Duration {
	var readAt time.Time
	total := time.Duration(math.MinInt64)
	return func() time.Duration {
		// The wall clock also runs on in a suspend. It needs no system call, so a burst of commands makes do with it.
		if now := time.Now().Round(0); now.Sub(readAt).Abs() >= shortestSuspend {
			readAt = now
			for range 2 { // a delay between the two clocks can only make a reading too small
				total = max(total, clock(unix.CLOCK_BOOTTIME)-clock(unix.CLOCK_MONOTONIC))
			}
		}
		return total
	}
}

func clock(id int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(id, &now) // every kernel that Go runs on has both clocks
	return time.Duration(now.Nano())
}
