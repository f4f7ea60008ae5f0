package main

import (
	"runtime"
	"sync/atomic"
	"time"
)

var (
	loaded              = time.Now()
	lastCall, lastYield atomic.Int64 // as durations since loaded
)

// yieldInBursts calls the scheduler every 7 ms during a burst of commands, to keep the Go runtime's monitor thread
// (sysmon) asleep.
//
// The monitor assumes that a goroutine is hogging its processor if it has not been rescheduled for 10 ms, and calls
// from pcscd's threads always look like that. From then on, the monitor would wake at each system call of that
// goroutine.
func yieldInBursts() {
	const period = int64(7 * time.Millisecond)
	now := int64(time.Since(loaded))
	inBurst := now-lastCall.Swap(now) < period
	if inBurst && now-lastYield.Load() > period {
		lastYield.Store(now)
		runtime.Gosched()
	}
}
