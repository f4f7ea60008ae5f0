package ifdhandler

import (
	"math"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// shortestSuspend is the shortest suspend that is detected. It is far less than a swap takes, and far more than the
// error in reading the clocks.
const shortestSuspend = 100 * time.Millisecond

// suspendWatch detects that the machine has been suspended.
//
// A suspend ends every card. Even a card that is still powered may be a different one, since the reader was asleep too.
// The CCID specification agrees: after a resume, a reader must treat its cards as newly inserted.
type suspendWatch struct {
	timeAsleep func() time.Duration // the total time for which the machine has been suspended
	endCards   func()

	mu       sync.Mutex
	asleep   time.Duration // the value of timeAsleep after the last suspend
	suspends int64
}

// newSuspendWatch returns a watch that calls endCards after each suspend. If timeAsleep is nil, it uses the machine's
// own clocks.
func newSuspendWatch(timeAsleep func() time.Duration, endCards func()) *suspendWatch {
	if timeAsleep == nil {
		timeAsleep = newSleepClock()
	}
	return &suspendWatch{timeAsleep: timeAsleep, endCards: endCards, asleep: timeAsleep()}
}

// count returns the number of suspends so far, and ends the cards if there has been a new one. It is called before each
// USB command, so that a program which wakes with the machine cannot reach a card before the suspend is detected.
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
		// The wall clock also keeps running during a suspend, and reading it needs no system call. So the other two
		// clocks are read only if the wall clock has moved by shortestSuspend, which keeps a burst of commands fast.
		if now := time.Now().Round(0); now.Sub(readAt).Abs() >= shortestSuspend {
			readAt = now
			for range 2 { // a delay between reading the two clocks can only make the result too small, so take the larger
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
