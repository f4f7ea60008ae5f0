package client

import (
	"context"

	"ifdmct/protocols/memcard"
)

// Protected returns the bytes that are locked. The result is never nil.
func (c *Card) Protected() ([]Span, error) {
	const bitsAtOnce = 256
	locked, err := memcard.ReadChunks(0, c.Type.Protectable(), bitsAtOnce, func(address, n int) ([]bool, error) {
		bitmap, err := c.send(0xFF, 0xB2, byte(address>>8), byte(address), byte((n+7)/8))
		return memcard.Locked(bitmap, 0, n), err
	})
	return Span{Length: len(locked)}.Where(func(address int) bool { return locked[address] }), err
}

// Protect locks bytes for good, if they hold the segment's data. Nothing can undo it. code and ctx are as for Write.
func (c *Card) Protect(ctx context.Context, s Segment, code CodeFunc) error {
	if c.Type.Bus == memcard.I2C || c.Type.Bus == memcard.Serial {
		return ErrNoProtection
	}
	if err := c.check(s.span(), min(c.Type.Protectable(), c.Type.UserSize())); err != nil {
		return err
	}
	if err := c.unlock(code); err != nil {
		return err
	}
	commands := pieces([]Span{s.span()})
	for i, piece := range commands {
		err := context.Cause(ctx)
		if err == nil {
			_, err = c.function(functionProtect, piece.Offset, s.Data[piece.Offset-s.Offset:][:piece.Length])
		}
		if err != nil {
			return UnfinishedError{Cause: err, Failed: piece, Done: commands[:i], Missing: commands[i:]}
		}
	}
	return nil
}
