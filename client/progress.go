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
	Measuring // the size of an I2C card. It may end early, with a leap to its Total
	ReadingLocks
	Locking
)

// String says what is being done, as a title.
func (s Stage) String() string {
	return map[Stage]string{
		Reading: "Reading", Writing: "Writing", Measuring: "Checking the card's size", ReadingLocks: "Reading the protection", Locking: "Locking",
	}[s]
}

// Progress counts the bytes of a stage.
type Progress struct {
	Writing     bool // Stage is Writing
	Done, Total int
	Stage       Stage
}

func (c *Card) report(p Progress) {
	p.Writing = p.Stage == Writing
	if c.OnProgress != nil {
		c.OnProgress(p)
	}
}

// readInStage reads a span in chunks. It reports each, and ctx stops it between two.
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
