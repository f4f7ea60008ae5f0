package client

import (
	"context"

	"ifdmct/protocols/memcard"
)

// Protected returns the bytes that are locked. The result is never nil.
func (c *Card) Protected() ([]Span, error) {
	return c.protectedIn(c.untilStopped(), Span{Length: c.Type.Size})
}

// protectedIn reads no more bits than it must, since some readers take two exchanges for each.
func (c *Card) protectedIn(ctx context.Context, s Span) ([]Span, error) {
	const bitsAtOnce = 256
	start, end := s.Offset&^7, min(s.End(), c.Type.Protectable())
	if s.Offset >= end {
		return []Span{}, nil
	}
	locked, err := readInStage(ctx, c, ReadingLocks, Span{Offset: start, Length: end - start}, bitsAtOnce, func(address, n int) ([]bool, error) {
		bitmap, err := c.askTwice(func() ([]byte, error) {
			return c.send(0xFF, 0xB2, byte(address>>8), byte(address), byte((n+7)/8))
		})
		return memcard.Locked(bitmap, 0, n), err
	})
	if err != nil {
		return []Span{}, err
	}
	return Span{Offset: s.Offset, Length: end - s.Offset}.Where(func(address int) bool { return locked[address-start] }), nil
}

// Unlocked returns the parts of spans that are not locked yet, in order, as for a Plan's Locks.
func (c *Card) Unlocked(spans []Span) ([]Span, error) {
	for _, s := range spans {
		if err := c.checkLockable(s); err != nil {
			return nil, err
		}
	}
	wanted := Span{Length: c.Type.Protectable()}.Where(func(address int) bool { return Covers(spans, address) })
	if len(wanted) == 0 {
		return wanted, nil
	}
	protected, err := c.protectedIn(c.untilStopped(), Extent(wanted))
	return Extent(wanted).Where(func(address int) bool { return Covers(wanted, address) && !Covers(protected, address) }), err
}

func (c *Card) checkLockable(s Span) error {
	if c.Type.Bus == memcard.I2C || c.Type.Bus == memcard.Serial {
		return ErrNoProtection
	}
	return c.check(s, min(c.Type.Protectable(), c.Type.UserSize()))
}

// lock protects spans at the values that they hold.
func (c *Card) lock(ctx context.Context, spans []Span, code CodeFunc) error {
	for _, s := range spans {
		data, err := c.read(s.Offset, s.Length)
		if err != nil {
			return UnfinishedError{Cause: err, Locking: true, Failed: s, Missing: []Span{s}}
		}
		if c.Open {
			code = nil
		}
		if err := c.Protect(ctx, Segment{Offset: s.Offset, Data: data}, code); err != nil {
			return err
		}
	}
	return nil
}

// Protect locks bytes for good, if they hold the segment's data. Nothing can undo it. code and ctx are as for Write.
func (c *Card) Protect(ctx context.Context, s Segment, code CodeFunc) error {
	if err := c.checkLockable(s.Span()); err != nil {
		return err
	}
	if err := c.unlock(code); err != nil {
		return err
	}
	commands := pieces([]Span{s.Span()})
	c.report(Progress{Stage: Locking, Total: len(s.Data)})
	for i, piece := range commands {
		err := context.Cause(ctx)
		if err == nil {
			_, err = c.function(functionProtect, piece.Offset, s.Data[piece.Offset-s.Offset:][:piece.Length])
		}
		if err != nil {
			return UnfinishedError{Cause: err, Locking: true, Failed: piece, Done: commands[:i], Missing: commands[i:]}
		}
		c.report(Progress{Stage: Locking, Done: piece.End() - s.Offset, Total: len(s.Data)})
	}
	return nil
}
