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

// The checks in this file send two address bytes to a chip that may be narrow. A narrow chip takes the second byte for
// data. It stores that byte if it is an FRAM, or if the reader sends a STOP after the address.

// splitsAddress reports whether the reader may send a STOP after the address of a read.
func (c *Chip) splitsAddress(ctx context.Context) (bool, error) {
	chip, err := c.view().chip(ctx)
	split, ok := chip.(interface{ MayStopAfterAddress() bool })
	return ok && split.MayStopAfterAddress(), err
}

// reconsiderWidth is called when the user states one width, and the card has shown the other. Earlier reads may have
// been wrong, so the card is surveyed again. The stated width is refused if the new survey contradicts it too, or if a
// write has already proven the other width.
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

// tryStatedWide settles the width of a card that has a narrow look but is stated to be wide, where testNarrowLook could
// not. If wide reads give the same data as narrow reads, the chip is wide.
//
// It does nothing on a reader that may send a STOP after the address, since each wide read would there write to a
// narrow chip.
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

// testNarrowLookIfReadOnly calls testNarrowLook once, unless the reader may send a STOP after the address, which would
// turn its reads into writes.
func (c *Chip) testNarrowLookIfReadOnly(ctx context.Context) error {
	if c.shownWidth() != narrow || c.evidence.width() != 0 || c.guess.tested {
		return nil
	}
	if splits, err := c.splitsAddress(ctx); splits || err != nil {
		return err
	}
	return c.testNarrowLook(ctx)
}

// testNarrowLook tells a narrow chip from a wide chip that takes half an address for its low address byte. The first
// 256 bytes of both read alike, so it makes a wide read. As the second address byte it sends the value that a narrow
// chip already holds there, so that storing it changes nothing.
func (c *Chip) testNarrowLook(ctx context.Context) error {
	const compared = 8
	if c.guess.width != narrow || c.evidence.width() != 0 {
		return nil
	}
	sample, err := c.as(narrow).readTwice(ctx, c.guess.sample, window)
	if err != nil {
		return err
	}
	// Choose an even address, so that the next byte is in the same page. It lies just before a change of value.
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

// judgeNarrowLook makes wide reads, and returns the width that they show, or 0 if they settle nothing. held is what a
// narrow read gives from address at.
func (c *Chip) judgeNarrowLook(ctx context.Context, at int, held []byte) (width int, err error) {
	this, next := held[:len(held)-1], held[1:]
	if twice.Uniform(next, next[0]) || held[0] == byte(at) || held[0] == byte(at+1) { // a narrow and a wide chip might give the same data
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

// readMayStore makes wide reads of a chip that may be narrow, until two agree. It returns nil for a missing
// acknowledge.
func (c *Chip) readMayStore(ctx context.Context, address, n int) ([]byte, error) {
	return twice.Read(func() ([]byte, error) {
		data, err := orNothing(c.as(wide).readRaw(ctx, address, n))
		if twice.Silent(data) { // true also if the read has failed
			time.Sleep(memcard.LongestWriteCycle)
		}
		return data, err
	}, nil)
}

// checkWideReads is called before the first wide read of a chip that is not proven to be wide. If the chip is narrow,
// every such read may store a byte, and nobody would notice. So it makes one wide read whose stored byte would show. If
// that byte is stored, it restores the old value and returns ErrConflict.
func (c *Chip) checkWideReads(ctx context.Context) error {
	const scratch = 0x10 // every chip has this address, and it is past the header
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
