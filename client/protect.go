package client

import (
	"context"

	"ifdmct/protocols/memcard"
)

// Protected returns the ranges that are protected, and so can never be changed. The result is never nil.
func (c *Card) Protected() ([]Span, error) {
	return c.protectedIn(c.untilStopped(), Span{Length: c.Type.Size})
}

// protectedIn returns the protected ranges within s. It reads as few protection bits as it can, because some readers
// need two exchanges for each bit.
func (c *Card) protectedIn(ctx context.Context, s Span) ([]Span, error) {
	const bitsAtOnce = 256
	start, end := s.Offset&^7, min(s.End(), c.Type.Protectable())
	if s.Offset >= end {
		return []Span{}, nil
	}
	isProtected, err := readInStage(ctx, c, ReadingLocks, Span{Offset: start, Length: end - start}, bitsAtOnce, func(address, n int) ([]bool, error) {
		bitmap, err := c.askTwice(func() ([]byte, error) {
			return c.send(0xFF, 0xB2, byte(address>>8), byte(address), byte((n+7)/8))
		})
		return memcard.Locked(bitmap, 0, n), err
	})
	if err != nil {
		return []Span{}, err
	}
	return Span{Offset: s.Offset, Length: end - s.Offset}.Where(func(address int) bool { return isProtected[address-start] }), nil
}

// Unlocked returns the parts of spans that are not protected yet, in ascending order. The result can be used as a
// Plan's Locks.
func (c *Card) Unlocked(spans []Span) ([]Span, error) {
	for _, s := range spans {
		if err := c.checkProtectable(s); err != nil {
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

func (c *Card) checkProtectable(s Span) error {
	if c.Type.Bus == memcard.I2C || c.Type.Bus == memcard.Serial {
		return ErrNoProtection
	}
	return c.check(s, min(c.Type.Protectable(), c.Type.UserSize()))
}

// protectSpans protects spans, with the values that they hold now.
func (c *Card) protectSpans(ctx context.Context, spans []Span, code CodeFunc) error {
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

// Protect makes the segment's bytes read-only for good. Nothing can undo that. The card must already hold the segment's
// data: a byte with another value is not protected. code and ctx work as they do in [Card.Write].
func (c *Card) Protect(ctx context.Context, s Segment, code CodeFunc) error {
	if err := c.checkProtectable(s.Span()); err != nil {
		return err
	}
	if err := c.verifyIfGiven(code); err != nil {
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
