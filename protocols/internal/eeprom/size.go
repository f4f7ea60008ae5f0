package eeprom

import (
	"bytes"
	"context"
	"errors"
	"math"
	"math/bits"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/memcard"
)

// Past its end, a chip either refuses the address or wraps round to address 0. Different data at two addresses proves
// that the chip does not wrap between them. Equal data proves nothing, since it may be a copy. So reading gives a lower
// bound on the size more often than an upper bound.

func (v view) sizeGuess() *sizeGuess { return &v.guess.sizes[v.width] }

func (c *Chip) forgetMeasuring() {
	c.comparing, c.hints = nil, nil
	for width := range c.guess.sizes {
		c.guess.sizes[width].measured = false
	}
}

// noteChange is called before a write changes the byte at address. An earlier comparison of the card is then out of
// date.
func (v view) noteChange(address int) {
	g := v.sizeGuess()
	g.compared, g.changed, g.hasChanged, v.comparing = false, address, true, nil
}

// checkChange compares the byte that a write has changed with the byte one period further on. If the chip wraps there,
// the two are equal. If they differ, the repeat was only a copy, and the chip is larger.
func (v view) checkChange(ctx context.Context) error {
	g := v.sizeGuess()
	if !g.hasChanged || g.changed >= g.period {
		return nil
	}
	own, err := v.readTwice(ctx, g.changed, 1)
	if err != nil {
		return err
	}
	mirror, err := v.readTwice(ctx, g.changed+g.period, 1)
	if err != nil {
		return err
	}
	g.hasChanged = false
	if own[0] != mirror[0] {
		v.hasAtLeast(2 * g.period)
		v.guessPeriod(2 * g.period)
	}
	return nil
}

// guessPeriod records that the data seems to repeat from period on. It records no period unless period is smaller than
// both a block and v.reach, since otherwise there is no room for a repeat.
func (v view) guessPeriod(period int) {
	g := v.sizeGuess()
	g.period, g.compared, v.comparing = period, false, nil
	if period >= min(v.blockSize(), v.reach()) {
		g.period = 0
	}
}

// certainSize returns the size up to which no address can wrap.
func (v view) certainSize() int {
	smallest, _ := v.evidence.sizes(v.width)
	return smallest
}

// largestSize returns the largest size that the evidence allows.
func (v view) largestSize() int {
	_, largest := v.evidence.sizes(v.width)
	return largest
}

// reach returns the address up to which the size is measured: the largest possible size, or a stated size if that is
// smaller.
func (v view) reach() int {
	return least(v.largestSize(), v.claim.statedSize())
}

// size returns the end of what may be addressed.
func (v view) size() int {
	if v.claim.forced {
		return v.reach()
	}
	return least(v.reach(), v.sizeGuess().period)
}

// Sample finds out what a few reads can tell about the size.
func (c *Chip) Sample(ctx context.Context) error {
	if err := c.testNarrowLookIfReadOnly(ctx); err != nil || c.width() == 0 {
		return err
	}
	return c.view().measure(ctx)
}

// MeasureFor is called before a read or write that ends at end. If the access could wrap, it samples the card. If the
// samples would then cut the access short, it compares the whole card to be sure.
func (c *Chip) MeasureFor(ctx context.Context, end int) error {
	if c.width() == 0 || end <= c.view().certainSize() || c.claim.forced {
		return nil
	}
	if err := c.testNarrowLookIfReadOnly(ctx); err != nil {
		return err
	}
	return c.view().measureFor(ctx, end)
}

// Measure does all the reading that can tell something about the size. It looks past a stated size too.
func (c *Chip) Measure(ctx context.Context) error {
	if err := c.Sample(ctx); err != nil || c.width() == 0 {
		return err
	}
	if err := c.MeasureFor(ctx, math.MaxInt); err != nil {
		return err
	}
	return unlessUnsupported(c.view().lookPastClaim(ctx))
}

func unlessUnsupported(err error) error {
	if errors.Is(err, memcard.ErrUnsupported) {
		return nil
	}
	return err
}

func (v view) measureFor(ctx context.Context, end int) error {
	if end <= v.certainSize() || v.claim.forced {
		return nil
	}
	g := v.sizeGuess()
	if err := v.measure(ctx); err != nil || g.period == 0 || end <= g.period || g.compared {
		return err
	}
	all := newComparison(g.period, v.reach())
	if err := v.compareAll(ctx, all); err != nil {
		return err
	}
	v.noteComparison(all)
	return nil
}

// blockSize returns what the address bytes reach, without the bits in the device byte.
func (v view) blockSize() int { return 1 << (8 * v.width) }

func (v view) measure(ctx context.Context) error {
	if err := v.checkChange(ctx); err != nil || v.sizeGuess().measured {
		return err
	}
	if v.evidence.isProven() && v.canCheckContact() {
		*v.sizeGuess() = sizeGuess{measured: true}
		return nil
	}
	err := v.countBlocks(ctx, v.reach())
	period := 0
	if err == nil {
		period, err = v.findPeriod(ctx, v.reach())
	}
	if err == nil {
		*v.sizeGuess() = sizeGuess{measured: true, period: period}
	}
	return unlessUnsupported(err)
}

// lookPastClaim looks for evidence that the chip is larger than stated. A wide chip is only sampled, since reading all
// of it takes half a minute.
func (v view) lookPastClaim(ctx context.Context) error {
	stated := v.claim.statedSize()
	if stated == 0 || stated >= v.largestSize() {
		return nil
	}
	if err := v.countBlocks(ctx, v.largestSize()); err != nil {
		return err
	}
	if v.width == wide {
		_, err := v.findPeriod(ctx, v.largestSize())
		return err
	}
	return v.compareAll(ctx, newComparison(max(1<<bits.Len(uint(stated-1)), v.certainSize()), v.largestSize()))
}

// countBlocks finds the first block below reach whose device byte is refused.
func (v view) countBlocks(ctx context.Context, reach int) error {
	for address := v.blockSize(); address < reach; address *= 2 {
		_, err := v.readOnce(ctx, address, 1)
		if errors.Is(err, memcard.ErrNoAnswer) {
			_, err = v.readTwice(ctx, address, 1)
		}
		if errors.Is(err, errAbsent) {
			v.evidence.atMost(v.width, address)
			if address > v.blockSize() { // a chip that refuses some blocks really has the blocks that it acknowledges
				v.hasAtLeast(address)
			}
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (v view) hasAtLeast(size int) {
	v.evidence.atLeast(v.width, size)
	// A wide chip answers to at most two device bytes, so a chip with more than two different blocks is narrow.
	if size > 2*blockSize && v.width == narrow && v.guess.width == narrow {
		v.proveWidth(narrow)
	}
}

// mayBeAbsent reports whether r may come from a block that the chip lacks. A reader that hides acknowledges gives FF
// for such a block.
func (v view) mayBeAbsent(r change.Run) bool {
	return r.Address >= v.blockSize() && !v.terminal.ReportsAcknowledge() && twice.Silent(r.Data)
}

// findPeriod compares samples of the card with the data at each power of two further on. It returns the size from which
// the samples repeat, or 0 if they do not.
func (v view) findPeriod(ctx context.Context, reach int) (period int, err error) {
	first, err := v.readTwice(ctx, 0, window)
	if err != nil {
		return 0, err
	}
	samples := []change.Run{{Address: 0, Data: first}}
	if half := powerOfTwoIn(reach - 1); v.width == narrow && half >= blockSize {
		// Try the largest distance first. If the data differs there, the smaller distances need not be tried.
		other, err := v.firstDifference(ctx, samples, half)
		if err != nil {
			return 0, err
		}
		if other.Data != nil && !v.mayBeAbsent(other) {
			v.hasAtLeast(2 * half)
			return 0, v.checkContact(ctx)
		}
	}
	// The first distance never counts as a period. It only serves to tell a wrap from a short pattern that fills the
	// card: a repeat counts only after the data has differed at a smaller distance.
	for size := map[int]int{narrow: 64, wide: 2048}[v.width]; size < reach; size *= 2 {
		other, err := v.firstDifference(ctx, samples, size)
		switch {
		case err != nil:
			return 0, err
		case other.Data == nil:
			// Equal blocks are common on real cards. So a repeat counts as a period only within the first block.
			if period == 0 && len(samples) > 1 && size < v.blockSize() && v.certainSize() <= size {
				period = size
			}
		case !v.mayBeAbsent(other):
			samples, period = append(samples, other), 0
			v.hasAtLeast(2 * size)
		}
	}
	return period, v.checkContact(ctx)
}

// firstDifference compares each sample with the window that lies distance bytes after it, and returns the first window
// that differs. It returns an empty Run if none does.
func (v view) firstDifference(ctx context.Context, samples []change.Run, distance int) (change.Run, error) {
	for _, s := range samples {
		address := s.Address + distance
		data, err := v.readOnce(ctx, address, len(s.Data))
		if err == nil && !bytes.Equal(data, s.Data) {
			data, err = v.readAgain(ctx, address, data)
		}
		if err != nil || !bytes.Equal(data, s.Data) {
			return change.Run{Address: address, Data: data}, err
		}
	}
	return change.Run{}, nil
}
