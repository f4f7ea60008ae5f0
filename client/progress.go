package client

import (
	"cmp"
	"context"

	"ifdmct/protocols/memcard"
)

// Stage is a part of a job that can take a while.
type Stage uint8

// The stages.
const (
	Reading Stage = iota
	Writing
	Measuring    // checking an I2C card's size; if it ends early, Done jumps to Total
	ReadingLocks // reading which bytes are protected
	Locking      // protecting bytes
)

// String returns a title for the stage, such as a progress bar would show.
func (s Stage) String() string {
	return map[Stage]string{
		Reading: "Reading", Writing: "Writing", Measuring: "Checking the card's size", ReadingLocks: "Reading the protection", Locking: "Protecting",
	}[s]
}

// Progress says how far a stage has come. Done and Total count bytes.
type Progress struct {
	Writing     bool // the same as Stage == Writing
	Done, Total int
	Stage       Stage
}

func (c *Card) report(p Progress) {
	p.Writing = p.Stage == Writing
	if c.OnProgress != nil {
		c.OnProgress(p)
	}
}

// readInStage reads a span in chunks, and reports progress after each chunk. Cancelling ctx stops it between two
// chunks.
func readInStage[T any](ctx context.Context, c *Card, stage Stage, s Span, chunk int, read func(address, n int) ([]T, error)) ([]T, error) {
	c.report(Progress{Stage: stage, Total: s.Length})
	return memcard.ReadChunks(s.Offset, s.Length, chunk, func(address, n int) ([]T, error) {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		defer c.report(Progress{Stage: stage, Done: address + n - s.Offset, Total: s.Length})
		return read(address, n)
	})
}

func (c *Card) untilStopped() context.Context { return cmp.Or(c.Stop, context.Background()) }
