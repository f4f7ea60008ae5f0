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

// No source says for certain how many samples a chip makes per baud. A clock that is too
// fast spoils writes, so the rate is timed while the card is off.

const (
	maxTimings  = 10
	firstTiming = 40 * time.Millisecond
	agreement   = 1.05 // of two timings. They have different lengths, so one and the same delay cannot make them agree
	tolerance   = 0.98 // of the chip's oscillator
	slowest     = 0.45 // below this, a 3-wire card would be programmed at less than its 7 kHz
)

// On a busy host, two short timings can agree by chance. So they go on until one has
// lasted delayMargin times the worst delay of an empty waveform, or longEnough.
const (
	delayProbes = 3 // before each timing
	delayMargin = 20
	longEnough  = 300 * time.Millisecond
)

// stopwatch returns how long an idle waveform has taken that should take length.
type stopwatch func(length time.Duration) (time.Duration, error)

// measureClock returns the sample rate in halves of the assumed one.
func (a *adapter) measureClock(ctx context.Context) (halves int, err error) {
	// So slow that USB is not what limits it.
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

// rateBy takes the fastest timing, rounds up, and never goes below 2 halves: delays only ever make a chip look slower.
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
		// By the fastest timing, since this one may be long only for having been delayed.
		lasted := time.Duration(float64(length) / speeds[0])
		if agreed && speeds[0] >= slowest && lasted >= min(delayMargin*worstDelay, longEnough) {
			return max(int(math.Ceil(2*tolerance*speeds[0])), 2), nil
		}
	}
	return 0, fmt.Errorf("its clock cannot be trusted, so no card is touched: it ran at %.2f to %.2f times the expected speed. "+
		"If that stays so, scale ifdMctFtdiRatio by it", speeds[len(speeds)-1], speeds[0])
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
