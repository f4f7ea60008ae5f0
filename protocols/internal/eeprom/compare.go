package eeprom

import (
	"bytes"
	"context"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
)

// comparison checks whether the card's data repeats. It reads all that can be addressed, in order and one step at a
// time. Whenever it has read up to a power of two, it compares the upper half of that data with the lower half.
type comparison struct {
	start  int    // the smallest size that the chip may have
	period int    // all that has been read beyond this size is a copy
	reach  int    // the address at which the comparison ends
	read   []byte // the data so far, from address 0
}

const stepSize = 1024 // reading this many bytes takes about a fifth of a second

func newComparison(period, reach int) *comparison {
	return &comparison{start: period, period: period, reach: reach}
}

func (c *comparison) isDone() bool { return c.start >= c.reach || len(c.read) == c.reach }

// compareNext takes the next step of c, and returns the data that it has read.
func (v view) compareNext(ctx context.Context, c *comparison) ([]byte, error) {
	address := len(c.read)
	half := powerOfTwoIn(address) // where the upper half starts, once there is one
	end := min(max(2*half, c.start), c.reach)
	data, err := v.readOnce(ctx, address, min(stepSize, end-address))
	if err != nil {
		return nil, err
	}
	if c.read = append(c.read, data...); len(c.read) < end {
		return data, nil
	}
	if end > c.start {
		differs, err := v.reallyDiffers(ctx, change.Run{Address: half, Data: c.read[half:]}, c.read)
		if err != nil {
			return nil, err
		}
		if differs {
			c.period = 2 * half
			v.hasAtLeast(c.period)
		}
	}
	return data, v.checkContact(ctx)
}

// compareAll takes all the remaining steps of c.
func (v view) compareAll(ctx context.Context, c *comparison) error {
	for !c.isDone() {
		if _, err := v.compareNext(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

// noteComparison updates the guessed size with what c has found so far.
func (v view) noteComparison(c *comparison) {
	v.guessPeriod(c.period)
	v.sizeGuess().compared = c.isDone()
}

// MeasureStep does one step of the comparison that Measure would make. Pass address 0 for the first step, and then the
// address at which the previous step ended. It returns the data that it has read there, and the address at which the
// last step will end. The first step returns no data if there is nothing to compare. A step after the last one fails.
func (c *Chip) MeasureStep(ctx context.Context, address int) (data []byte, end int, err error) {
	if address == 0 {
		c.comparing = nil
		if err := c.Sample(ctx); err != nil || c.width() == 0 {
			return nil, 0, err
		}
		v := c.view()
		if g := v.sizeGuess(); c.claim.forced || g.period == 0 || g.compared {
			return nil, 0, nil
		}
		c.comparing = newComparison(v.sizeGuess().period, v.reach())
	}
	under := c.comparing
	c.comparing = nil // if this step fails, the comparison is over
	if under == nil || address != len(under.read) {
		return nil, 0, fmt.Errorf("%w: no comparison of the card has reached address %d; start again at 0", refusal.ErrConflict, address)
	}
	if under.isDone() {
		return nil, 0, nil
	}
	if data, err = c.view().compareNext(ctx, under); err != nil {
		return nil, 0, err
	}
	c.view().noteComparison(under)
	if address < under.period {
		c.hints.Note(change.Run{Address: address, Data: data})
	}
	if !under.isDone() {
		c.comparing = under
	}
	return data, under.reach, nil
}

// reallyDiffers reports whether upper differs from lower, the data at the start of the card. Each has been read only
// once, so a difference may be a wrong bit. It therefore reads both again where they differ, and corrects them in
// place.
func (v view) reallyDiffers(ctx context.Context, upper change.Run, lower []byte) (bool, error) {
	const mostWrongReads = 8
	if v.mayBeAbsent(upper) {
		return false, nil
	}
	for i, run := range upper.Differences(lower) {
		if i == mostWrongReads {
			return false, twice.ErrUnsteady
		}
		n := min(len(run.Data), window)
		high, err := v.readTwice(ctx, run.Address, n)
		if err != nil {
			return false, err
		}
		low, err := v.readTwice(ctx, run.Address-upper.Address, n)
		if err != nil {
			return false, err
		}
		copy(run.Data, high)
		copy(lower[run.Address-upper.Address:], low)
		if !bytes.Equal(high, low) {
			return !v.mayBeAbsent(upper), nil
		}
	}
	return false, nil
}
