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

// An I2C chip wraps addresses past its end, so reading on shows its content again and again. We call these repeats
// mirrors. To check a size that was guessed from samples, the driver reads the card and then its mirrors. The first
// mirror is in effect a second read of the card, so a job on the whole card does not have to read it again.

// depth says how many mirrors are compared.
type depth uint8

const (
	everyMirror depth = iota
	// firstMirrorIfDense compares only the first mirror, and trusts the samples for the others. If the card is so empty
	// that samples prove little, every mirror is compared after all.
	firstMirrorIfDense
)

// Measure makes the driver check an I2C card's size as far as reading can, which can take half a minute. That is worth
// doing if SizeBasis is [guard.SizeSampled]. If a size has been stated, Measure is quick, and MinSize then shows
// whether the chip is larger than stated.
func (c *Card) Measure() error {
	_, err := c.measure(c.untilStopped(), everyMirror)
	return err
}

// ReadAll returns the card's whole memory. It reads until two reads agree.
//
// If the size of an I2C card is unproven, ReadAll checks it first, so c.Type may have changed afterwards. That check
// stops early if most of the card holds varied data, and all of the data repeats once past the card's supposed end.
// SizeBasis then stays [guard.SizeSampled].
func (c *Card) ReadAll(ctx context.Context) ([]byte, error) {
	seen, err := c.needSize(ctx, firstMirrorIfDense)
	if err != nil {
		return nil, err
	}
	return c.readSeen(ctx, seen, Span{Length: c.Type.Size})
}

// needSize returns an error unless the card's size is known, as a job on the whole card requires. It first calls
// measure, if that could correct the size, and returns what measure has read.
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

// measure has the driver check the card's size. It returns the bytes that the driver has read to do so, which come from
// a single pass that starts at address 0.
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

// measureStep has the driver read and compare the next chunk, at address. It returns that chunk, and the address at
// which the check will end. It returns no data if the driver has nothing to compare step by step.
func (c *Card) measureStep(address int) (data []byte, end int, err error) {
	answer, err := c.send(binary.BigEndian.AppendUint32([]byte{0xFF, pseudo.OwnInstruction, pseudo.MeasureStep, 0, 4}, uint32(address))...)
	switch {
	case errors.Is(err, StatusError(apdu.WrongParameters)): // an earlier release of the driver lacks this command
		return nil, 0, nil
	case err != nil:
		return nil, 0, notServed(err)
	case len(answer) < 4:
		return nil, 0, ErrNotServed
	}
	return answer[4:], int(min(binary.BigEndian.Uint32(answer), largestChip)), nil
}

// isDense reports whether more than half of data lies in stretches that hold more than one value. A stretch is as long
// as one of the driver's samples.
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

// readSeen is like Read, but reuses seen, the bytes that measure has returned. The card and its first mirror count as
// two reads, and the driver has checked the contact between them. So readSeen reads again only where the two differ.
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
