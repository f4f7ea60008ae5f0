package client

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// Past its end, an I2C chip shows copies of itself: its mirrors. To check a size that rests on samples, the driver
// reads the card and then its mirrors. The first mirror is a second read of the card, so a job on all of it needs no other.

// depth says how many mirrors are compared.
type depth uint8

const (
	everyMirror depth = iota
	// firstMirrorIfDense leaves the others to the samples, unless the card is so empty that samples say little.
	firstMirrorIfDense
)

// Measure has the driver read all that can tell of an I2C card's size, which can take half a minute.
// It is worth that if SizeBasis is guard.SizeSampled. If a size has been stated, it is quick, and MinSize then
// shows whether the chip is larger.
func (c *Card) Measure() error {
	_, err := c.measure(c.untilStopped(), everyMirror)
	return err
}

// ReadAll returns the whole card, on which two reads have agreed. It first checks a size that is not proven,
// so Type may have changed afterwards. If the data is dense and its first mirror is a copy of it, SizeBasis stays guard.SizeSampled.
func (c *Card) ReadAll(ctx context.Context) ([]byte, error) {
	seen, err := c.needSize(ctx, firstMirrorIfDense)
	if err != nil {
		return nil, err
	}
	return c.readSeen(ctx, seen, Span{Length: c.Type.Size})
}

// needSize comes before a job on the whole card. It calls measure where that can tell something.
func (c *Card) needSize(ctx context.Context, d depth) (seen []byte, err error) {
	if c.SizeKnown && c.SizeBasis != guard.SizeProven && c.SizeBasis != guard.SizeRepeats {
		seen, err = c.measure(ctx, d)
	}
	switch {
	case err != nil:
		return nil, err
	case c.Type.Bus == memcard.UnknownBus:
		return nil, ErrUnknownType
	case !c.SizeKnown:
		return nil, ErrUnknownSize
	}
	return seen, nil
}

// needSizeToWrite is needSize for a job that changes the card, or saves it to be restored.
func (c *Card) needSizeToWrite(ctx context.Context, d depth) (seen []byte, err error) {
	if c.Type.Bus == memcard.Serial {
		return nil, ErrReadOnly
	}
	return c.needSize(ctx, d)
}

// measure returns what the driver has read on its way, in one pass from address 0.
func (c *Card) measure(ctx context.Context, d depth) (seen []byte, err error) {
	for {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		data, end, err := c.measureStep(len(seen))
		if err != nil {
			return nil, err
		}
		if len(data) == 0 {
			break
		}
		if len(seen) == 0 {
			c.report(Progress{Stage: Measuring, Total: end})
		}
		seen = append(seen, data...)
		if d == firstMirrorIfDense && len(seen) == 2*c.Type.Size {
			if err := c.describe(pseudo.Describe); err != nil {
				return nil, err
			}
			if len(seen) == 2*c.Type.Size && isDense(seen) {
				c.report(Progress{Stage: Measuring, Done: end, Total: end})
				return seen, nil
			}
		}
		c.report(Progress{Stage: Measuring, Done: len(seen), Total: end})
		if len(seen) >= end {
			break
		}
	}
	return seen, c.describe(pseudo.Measure)
}

// measureStep returns no data if the driver has nothing to compare in steps.
func (c *Card) measureStep(address int) (data []byte, end int, err error) {
	answer, err := c.send(binary.BigEndian.AppendUint32([]byte{0xFF, pseudo.OwnInstruction, pseudo.MeasureStep, 0, 4}, uint32(address))...)
	switch {
	case errors.Is(err, StatusError(apdu.WrongParameters)): // an earlier release of the driver has no steps
		return nil, 0, nil
	case err != nil:
		return nil, 0, notServed(err)
	case len(answer) < 4:
		return nil, 0, ErrNotServed
	}
	return answer[4:], int(min(binary.BigEndian.Uint32(answer), largestChip)), nil
}

// isDense reports data in which most stretches of a sample's length hold more than one value.
func isDense(data []byte) bool {
	const sample = 32
	varied := 0
	for stretch := range slices.Chunk(data, sample) {
		if !twice.Uniform(stretch, stretch[0]) {
			varied += len(stretch)
		}
	}
	return 2*varied > len(data)
}

// readSeen is Read, after measure has returned seen. It reads again only where the card and its first mirror have differed.
// The driver has checked the contact between the two.
func (c *Card) readSeen(ctx context.Context, seen []byte, s Span) ([]byte, error) {
	if len(seen) < 2*c.Type.Size || !s.within(c.Type.Size) {
		return c.Read(ctx, s)
	}
	return memcard.ReadChunks(s.Offset, s.Length, maxRead, func(address, n int) ([]byte, error) {
		if first := seen[address:][:n]; bytes.Equal(first, seen[c.Type.Size+address:][:n]) {
			return first, nil
		}
		return c.Read(ctx, Span{Offset: address, Length: n})
	})
}
