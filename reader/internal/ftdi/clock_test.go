package ftdi

import (
	"math/rand/v2"
	"testing"
	"time"
)

// chipAt imitates a chip whose rate is that many halves of the assumed rate, on a host that delays each waveform.
func chipAt(halves int, delay func() time.Duration) stopwatch {
	return func(length time.Duration) (time.Duration, error) {
		return length*2/time.Duration(halves) + delay(), nil
	}
}

// The delays are modelled on those of an emulated machine on an overloaded host: 12 ms on average, at times 100.
func TestBusyHostDoesNotHideAFastClock(t *testing.T) {
	random := rand.New(rand.NewPCG(7816, 1))
	delay := func() time.Duration {
		return time.Millisecond + time.Duration(random.ExpFloat64()*float64(11*time.Millisecond))
	}
	for want := 2; want <= 4; want++ {
		wrong := 0
		for range 20_000 {
			if got, err := rateBy(chipAt(want, delay)); got != want || err != nil {
				wrong++
			}
		}
		if wrong != 0 {
			t.Errorf("%d halves: measured wrongly %d times", want, wrong)
		}
	}
}

func TestQuietHostNeedsTwoTimings(t *testing.T) {
	timings := 0
	chip := chipAt(2, func() time.Duration { return 2 * time.Millisecond })
	halves, err := rateBy(func(length time.Duration) (time.Duration, error) {
		if length > 0 {
			timings++
		}
		return chip(length)
	})
	if halves != 2 || timings != 2 || err != nil {
		t.Errorf("%d halves after %d timings: %v", halves, timings, err)
	}
}
