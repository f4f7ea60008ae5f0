package eeprom

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

// The tests in this file send two address bytes to a chip that may have one. It takes the second for
// data, and stores that if it is an FRAM or if the reader sends a STOP after the address.

// splitsAddress reports a reader that may end the address of a read with a STOP.
func (c *Chip) splitsAddress(ctx context.Context) (bool, error) {
	chip, err := c.view().chip(ctx)
	split, ok := chip.(interface{ MayStopAfterAddress() bool })
	return ok && split.MayStopAfterAddress(), err
}

// reconsiderWidth weighs a stated width against the other one, which the card has shown. The user outranks
// earlier reads, so the card is surveyed again. Only if it then still says otherwise is the statement refused.
func (c *Chip) reconsiderWidth(ctx context.Context, stated int) error {
	refused := errHasWidth(c.shownWidth())
	if _, err := c.as(stated).chip(ctx); c.evidence.tookWrite || errors.Is(err, memcard.ErrUnsupported) {
		return refused
	}
	if err := c.view().checkContact(ctx); err != nil && !errors.Is(err, memcard.ErrUnsupported) {
		return err
	}
	fresh, err := Open(ctx, c.terminal)
	if err != nil {
		return err
	}
	if err := fresh.testNarrowLook(ctx); err != nil {
		return err
	}
	if stated == wide && fresh.shownWidth() == narrow {
		if err := fresh.tryStatedWide(ctx); err != nil {
			return err
		}
	}
	if fresh.shownWidth() == narrow && stated == wide || fresh.evidence.width() == wide && stated == narrow {
		return refused
	}
	*c = *fresh
	if c.shownWidth() != stated {
		c.guess.width, c.witness = 0, witness{}
	}
	return nil
}

// tryStatedWide settles a narrow look that testNarrowLook could not. A wide chip shows the same data to two address bytes.
// It does nothing on a reader where each such read would write to the narrow chip that the card seems to be.
func (c *Chip) tryStatedWide(ctx context.Context) error {
	if splits, err := c.splitsAddress(ctx); splits || err != nil || c.evidence.width() != 0 {
		return err
	}
	sample, err := c.as(narrow).readTwice(ctx, c.guess.sample, window)
	if err != nil {
		return err
	}
	for shift := range 2 {
		got, err := c.as(wide).readTwice(ctx, c.guess.sample+shift, window-shift)
		if err != nil || !bytes.Equal(got, sample[shift:]) {
			return err
		}
	}
	c.proveWidth(wide)
	c.view().noteSignOfLife(c.guess.sample, sample)
	return nil
}

// doubtNarrowLook is testNarrowLook where that only reads.
func (c *Chip) doubtNarrowLook(ctx context.Context) error {
	if c.shownWidth() != narrow || c.evidence.width() != 0 || c.guess.tested {
		return nil
	}
	if splits, err := c.splitsAddress(ctx); splits || err != nil {
		return err
	}
	return c.testNarrowLook(ctx)
}

// testNarrowLook tells a narrow chip from a wide one that takes half an address for its low byte. Their first
// blocks read alike. The second address byte is the one that a narrow chip holds there, so storing it changes nothing.
func (c *Chip) testNarrowLook(ctx context.Context) error {
	const compared = 8
	if c.guess.width != narrow || c.evidence.width() != 0 {
		return nil
	}
	sample, err := c.as(narrow).readTwice(ctx, c.guess.sample, window)
	if err != nil {
		return err
	}
	// The place is even, so that the next byte is in the same page, and lies just before a change of value.
	firstOther := slices.IndexFunc(sample, func(b byte) bool { return b != sample[0] })
	at := min(c.guess.sample+max(firstOther-2, 0), blockSize-compared-1) &^ 1
	held, err := c.as(narrow).readTwice(ctx, at, 1+compared)
	if err != nil {
		return err
	}
	width, err := c.judgeNarrowLook(ctx, at, held)
	if err != nil && !errors.Is(err, memcard.ErrUnsupported) {
		return err
	}
	c.guess.tested = true
	if width != 0 {
		c.proveWidth(width)
		c.view().noteSignOfLife(at, held)
	}
	return nil
}

// judgeNarrowLook returns the width that a wide read at a place shows, or 0.
func (c *Chip) judgeNarrowLook(ctx context.Context, at int, held []byte) (width int, err error) {
	this, next := held[:len(held)-1], held[1:]
	if twice.Uniform(next, next[0]) || held[0] == byte(at) || held[0] == byte(at+1) { // both kinds might give the same
		return 0, nil
	}
	got, err := c.readMayStore(ctx, at<<8|int(held[0]), len(next))
	// A narrow chip that is busy storing the byte gives no acknowledge, which some readers hide.
	mayBeBusy := got == nil || (twice.Silent(got) && !c.terminal.ReportsAcknowledge())
	switch {
	case err != nil, mayBeBusy:
		return 0, err
	case bytes.Equal(got, this), bytes.Equal(got, next): // it may have moved past the byte that it took for data
		return narrow, nil
	}
	if got, err = c.readMayStore(ctx, at, len(this)); !bytes.Equal(got, this) {
		return 0, err
	}
	return wide, nil
}

// readMayStore is a wide read, twice over, of a chip that may be narrow. It returns nil for a missing acknowledge.
func (c *Chip) readMayStore(ctx context.Context, address, n int) ([]byte, error) {
	return twice.Read(func() ([]byte, error) {
		data, err := orNothing(c.as(wide).readRaw(ctx, address, n))
		if twice.Silent(data) { // also after a failure
			time.Sleep(memcard.LongestWriteCycle)
		}
		return data, err
	}, nil)
}

// checkWideReads comes before the first wide read of a chip that is not proven to be wide. If such
// reads store a byte, that must not go on unseen. So one is made to do so, and is undone.
func (c *Chip) checkWideReads(ctx context.Context) error {
	const scratch = 0x10 // on every chip, and behind any header
	if c.evidence.width() == wide || c.evidence.safeWideReads {
		return nil
	}
	if _, err := c.as(wide).chip(ctx); err != nil {
		return err
	}
	err := c.tryAsNarrow(ctx, scratch, func(value byte) error {
		_, err := orNothing(c.as(wide).readRaw(ctx, scratch<<8|int(value), 1))
		time.Sleep(memcard.LongestWriteCycle) // a read that has failed may have written too
		return err
	})
	c.evidence.safeWideReads = err == nil
	return err
}
