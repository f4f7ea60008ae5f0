package ifdhandler

import (
	"math"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"ifdmct/reader"
)

// shortestSuspend is far less than a swap takes, and far more than the error in reading the clocks.
const shortestSuspend = 100 * time.Millisecond

// hasSlept reports, once, that the machine has been suspended, and ends every card of the reader.
// It is called before each USB transfer, so a program that wakes with the machine cannot get ahead of it.
//
// Even a card that is still powered may be another one, since the reader has slept too. CCID agrees: after a
// resume, a reader must treat its cards as newly inserted.
func (d *device) hasSlept() bool {
	total := d.timeAsleep()
	if total-time.Duration(d.asleep.Swap(int64(total))) < shortestSuspend {
		return false
	}
	d.Missed(reader.ErrGone)
	return true
}

// newSleepClock returns a function that tells how long the machine has been suspended in all.
// Linux's boot clock counts that time, and its monotonic clock does not.
func newSleepClock() func() time.Duration {
	var mu sync.Mutex
	var readAt time.Time
	total := time.Duration(math.MinInt64)
	return func() time.Duration {
		mu.Lock()
		defer mu.Unlock()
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
