package main

import (
	"runtime"
	"sync/atomic"
	"time"
)

var (
	loaded              = time.Now()
	lastCall, lastYield atomic.Int64 // since then
)

// yieldInBursts keeps Go's monitor thread asleep. That takes a goroutine which has not been rescheduled for
// 10 ms to be hogging, as pcscd's threads always seem to be, and from then on wakes at each of its system calls.
func yieldInBursts() {
	const period = int64(7 * time.Millisecond)
	now := int64(time.Since(loaded))
	inBurst := now-lastCall.Swap(now) < period
	if inBurst && now-lastYield.Load() > period {
		lastYield.Store(now)
		runtime.Gosched()
	}
}
