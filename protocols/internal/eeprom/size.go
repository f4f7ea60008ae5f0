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

// Past its end, a chip refuses the address or wraps. Different data at two addresses proves that it does
// not wrap there, but a copy proves nothing. So reading gives a lower bound more often than an upper one.

func (v view) sizeGuess() *sizeGuess { return &v.guess.sizes[v.width] }

func (c *Chip) forgetMeasuring() {
	c.comparing, c.hints = nil, nil
	for width := range c.guess.sizes {
		c.guess.sizes[width].measured = false
	}
}

// noteChange comes before a write that changes the byte at an address. The card then has to be compared anew.
func (v view) noteChange(address int) {
	g := v.sizeGuess()
	g.compared, g.changed, g.hasChanged, v.comparing = false, address, true, nil
}

// checkChange looks at the mirror of a byte that has been changed. If that was only a copy, it has stayed as it was.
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

// guessPeriod takes a size below which the data is known not to repeat. One that leaves no room for a repeat is no period.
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

// largestSize returns the most that the evidence allows.
func (v view) largestSize() int {
	_, largest := v.evidence.sizes(v.width)
	return largest
}

// reach returns the size beyond which there is nothing to find out.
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

// Sample finds out what a few reads can tell of the size.
func (c *Chip) Sample(ctx context.Context) error {
	if err := c.doubtNarrowLook(ctx); err != nil || c.width() == 0 {
		return err
	}
	return c.view().measure(ctx)
}

// MeasureFor comes before an access up to end. It samples the card if that could wrap, and reads it whole before the access is cut short.
func (c *Chip) MeasureFor(ctx context.Context, end int) error {
	if c.width() == 0 || end <= c.view().certainSize() || c.claim.forced {
		return nil
	}
	if err := c.doubtNarrowLook(ctx); err != nil {
		return err
	}
	return c.view().measureFor(ctx, end)
}

// Measure does all the reading that can tell of the size. It looks past a stated size too.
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

// lookPastClaim gathers evidence that the chip is larger than stated. A wide chip is only sampled, since all of it takes half a minute.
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
			if address > v.blockSize() { // a chip that tells some blocks from others has those that it acknowledges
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
	// No wide chip has more than two blocks.
	if size > 2*blockSize && v.width == narrow && v.guess.width == narrow {
		v.proveWidth(narrow)
	}
}

// mayBeAbsent reports data that a reader which hides acknowledges would also give for a block that the chip lacks.
func (v view) mayBeAbsent(r change.Run) bool {
	return r.Address >= v.blockSize() && !v.terminal.ReportsAcknowledge() && twice.Silent(r.Data)
}

// findPeriod compares samples of the card with each power of two further on. It returns the size from which they repeat, or 0.
func (v view) findPeriod(ctx context.Context, reach int) (period int, err error) {
	first, err := v.readTwice(ctx, 0, window)
	if err != nil {
		return 0, err
	}
	samples := []change.Run{{Address: 0, Data: first}}
	if half := powerOfTwoIn(reach - 1); v.width == narrow && half >= blockSize {
		// Other data in the upper half of all that is in question spares the rounds below it.
		other, err := v.firstDifference(ctx, samples, half)
		if err != nil {
			return 0, err
		}
		if other.Data != nil && !v.mayBeAbsent(other) {
			v.hasAtLeast(2 * half)
			return 0, v.checkContact(ctx)
		}
	}
	// The first round only tells a wrap from a short pattern that fills the card.
	for size := map[int]int{narrow: 64, wide: 2048}[v.width]; size < reach; size *= 2 {
		other, err := v.firstDifference(ctx, samples, size)
		switch {
		case err != nil:
			return 0, err
		case other.Data == nil:
			// Blocks filled alike are too common to count against a narrow chip that acknowledges them.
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

// firstDifference returns the first window, distance bytes after a sample, that is no copy of it.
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
