package eeprom

import (
	"bytes"
	"context"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
)

// comparison reads all that can be addressed, in order and a step at a time. At each power of two, it compares the two halves.
type comparison struct {
	start  int    // the smallest size that is in question
	period int    // the smallest size beyond which it has read only a copy
	reach  int    // where it ends
	read   []byte // from address 0
}

const stepSize = 1024 // a fifth of a second

func newComparison(period, reach int) *comparison {
	return &comparison{start: period, period: period, reach: reach}
}

func (c *comparison) isDone() bool { return c.start >= c.reach || len(c.read) == c.reach }

// compareNext takes a step, and returns what it has read.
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

// compareAll takes every step.
func (v view) compareAll(ctx context.Context, c *comparison) error {
	for !c.isDone() {
		if _, err := v.compareNext(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

// noteComparison takes what a comparison of the guessed period has found so far.
func (v view) noteComparison(c *comparison) {
	v.guessPeriod(c.period)
	v.sizeGuess().compared = c.isDone()
}

// MeasureStep does a little of the comparison that Measure would make. The first step is at address 0, and
// each further one where the last has ended. It returns what it has read there, and where the last step will end.
// It returns no data if nothing is left to compare.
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
	c.comparing = nil // a step that fails ends it
	if under == nil || address != len(under.read) {
		return nil, 0, fmt.Errorf("%w: no comparison has come to address %d", refusal.ErrConflict, address)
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

// reallyDiffers takes a part of the card and its start, each read once. It reads both again where they differ.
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
