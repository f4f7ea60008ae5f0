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

// measureClock returns the sample rate in halves of the assumed one. Delays only ever make
// a chip look slower, so it takes the fastest timing, rounds up, and never goes below 2.
func (a *adapter) measureClock(ctx context.Context) (halves int, err error) {
	// So slow that USB is not what limits it.
	slowdown := max(min(8, (1<<14-1)/a.chip.divisor()), 1)
	if err := a.setDivisor(a.chip.divisor() * slowdown); err != nil {
		return 0, err
	}
	step := time.Duration(slowdown) * pins.Step
	var speeds []float64 // as multiples of the assumed one, fastest first
	for length := firstTiming; len(speeds) < maxTimings; length += length / 2 {
		samples := int(length / step)
		started := time.Now()
		if _, err := a.play(privacy.Hide(ctx), bytes.Repeat([]byte{a.rest}, samples)); err != nil {
			return 0, err
		}
		speeds = append(speeds, float64(length)/float64(time.Since(started)))
		slices.Sort(speeds)
		slices.Reverse(speeds)
		if len(speeds) > 1 && speeds[0] <= agreement*speeds[1] && speeds[0] >= slowest {
			a.leadIn = 0 // so that later traffic does not depend on the number of timings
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
