package ftdi

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/pins"
	"ifdmct/protocols/privacy"
	"ifdmct/reader/internal/frontend"
)

// No source says for certain how many samples a chip makes per baud. A clock that is too fast spoils writes, so the
// driver measures the rate while the card is off.

const (
	maxTimings  = 10
	firstTiming = 40 * time.Millisecond
	agreement   = 1.05 // the largest ratio of two timings that agree. Their lengths differ, so equal delays cannot make them agree
	tolerance   = 0.98 // allows for the error of the chip's oscillator
	slowest     = 0.45 // at a lower relative speed, a 3-wire card would be programmed at less than its minimum of 7 kHz
)

// On a busy host, two short timings can agree by chance. So the timings get longer until one has lasted delayMargin
// times the worst delay of an empty waveform, or has lasted longEnough.
const (
	delayProbes = 3 // the number of empty waveforms before each timing
	delayMargin = 20
	longEnough  = 300 * time.Millisecond
)

// stopwatch plays an idle waveform that should take length, and returns how long it really took.
type stopwatch func(length time.Duration) (time.Duration, error)

// measureClock returns the chip's sample rate, in halves of the assumed rate.
func (a *adapter) measureClock(ctx context.Context) (halves int, err error) {
	// Slow the chip down, so that the chip and not USB limits the rate.
	slowdown := max(min(8, (1<<14-1)/a.chip.divisor()), 1)
	if err := a.setDivisor(a.chip.divisor() * slowdown); err != nil {
		return 0, err
	}
	step := time.Duration(slowdown) * pins.Step
	halves, err = rateBy(func(length time.Duration) (time.Duration, error) {
		levels := bytes.Repeat([]byte{a.rest}, max(int(length/step), 1))
		started := time.Now()
		_, err := a.playAt(privacy.Hide(ctx), levels, step)
		return time.Since(started), err
	})
	a.leadIn = 0 // so that later traffic does not depend on the number of timings
	return halves, err
}

// rateBy measures the sample rate with watch, in halves of the assumed rate. Delays can only make a chip look slower.
// So it uses the fastest timing, rounds up, and never returns less than 2.
func rateBy(watch stopwatch) (halves int, err error) {
	var speeds []float64 // as multiples of the assumed one, fastest first
	var worstDelay time.Duration
	for length := firstTiming; len(speeds) < maxTimings; length += length / 2 {
		for range delayProbes {
			delay, err := watch(0)
			if err != nil {
				return 0, err
			}
			worstDelay = max(worstDelay, delay)
		}
		taken, err := watch(length)
		if err != nil {
			return 0, err
		}
		speeds = append(speeds, float64(length)/float64(taken))
		slices.Sort(speeds)
		slices.Reverse(speeds)
		agreed := len(speeds) > 1 && speeds[0] <= agreement*speeds[1]
		// Work the duration out from the fastest timing, since this timing may be long only because it was delayed.
		lasted := time.Duration(float64(length) / speeds[0])
		if agreed && speeds[0] >= slowest && lasted >= min(delayMargin*worstDelay, longEnough) {
			return max(int(math.Ceil(2*tolerance*speeds[0])), 2), nil
		}
	}
	return 0, fmt.Errorf("its clock cannot be trusted, so no card is used: it ran at %.2f to %.2f times the expected speed. "+
		"If that happens every time, scale ifdMctFtdiRatio by that factor", speeds[len(speeds)-1], speeds[0])
}

// Observe implements frontend.Observer.
func (s *socket) Observe(_ context.Context, _ frontend.Subject, found doubt.Findings) error {
	if s.adapter == nil {
		return nil
	}
	found[doubt.FTDILevelLost] = s.adapter.lostLevel
	if s.config.FTDIRatio == 0 {
		found[doubt.FTDIFaster], found[doubt.FTDITwiceAsFast] = s.adapter.halves == 3, s.adapter.halves == 4
	}
	return nil
}
