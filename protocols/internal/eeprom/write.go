package eeprom

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
)

// Write is a request to make the card hold some data.
type Write struct {
	change.Run
	MayChangeHeader bool
	Answer          memcard.Header // what the card answered to its last reset
}

// Write programs the bytes that differ, and reads them back.
func (c *Chip) Write(ctx context.Context, w Write) error {
	if err := c.testNarrowLookIfReadOnly(ctx); err != nil {
		return err
	}
	if c.width() != 0 {
		return c.view().writeKnown(ctx, w)
	}
	err := c.writeBlank(ctx, w)
	if errors.Is(err, memcard.ErrUnsupported) {
		return errWidthUnknown
	}
	return err
}

// writeKnown writes to a chip whose address width is known. It tries the fast path of hint.go first.
func (v view) writeKnown(ctx context.Context, w Write) error {
	if len(w.Data) > 0 && refusal.CheckRange(w.Address, len(w.Data), v.size()) == nil {
		if isDone, err := v.writeByHint(ctx, w); isDone || err != nil {
			return err
		}
	}
	return v.write(ctx, w)
}

// writeBlank writes to a chip whose address width is unknown. It tries one address byte first, because that is safe
// either way: the trial lies within the write's range on a narrow chip, and does nothing to a wide one.
func (c *Chip) writeBlank(ctx context.Context, w Write) error {
	err := c.as(narrow).write(ctx, w)
	mayBeWide := errors.Is(err, refusal.ErrNotWritten) || errors.Is(err, refusal.ErrRange) || errors.Is(err, errAbsent) || errors.Is(err, twice.ErrUnsteady)
	if c.width() != 0 || !mayBeWide {
		return err
	}
	if _, err := c.as(wide).chip(ctx); err != nil {
		return err
	}
	err = c.as(wide).write(ctx, w)
	if c.width() == narrow {
		return c.view().write(ctx, w)
	}
	return err
}

func (v view) write(ctx context.Context, w Write) error {
	old, err := v.readForWrite(ctx, w.Run)
	if err != nil || len(w.Data) == 0 {
		return err
	}
	changes := w.Differences(old)
	// The data that was read may not be what the card holds, if its width is unknown or its contact may be broken.
	isBelieved := v.canCheckContact() || !twice.Silent(old)
	if len(changes) == 0 && v.Chip.width() != 0 && isBelieved {
		return nil
	}
	first, last := w.End()-1, w.End()-1
	if len(changes) > 0 {
		first, last = changes[0].Address, changes[len(changes)-1].End()-1
	}
	if first < len(w.Answer) && !w.MayChangeHeader {
		if hasHeader, err := v.hasHeader(ctx, w.Answer); err != nil {
			return err
		} else if hasHeader {
			return refusal.ErrHeader
		}
	}
	v.noteChange(last)
	// The trial is on the highest byte that changes. If that byte does not wrap, the lower ones will not either.
	if !v.evidence.tookWrite || last >= v.certainSize() || !isBelieved {
		old[last-w.Address], err = v.trial(ctx, last, w.Data[last-w.Address])
		if err != nil {
			return err
		}
		if !isBelieved && v.canCheckContact() { // the trial's byte is now a witness, so start again with reads that can be trusted
			return v.write(ctx, w)
		}
	}
	return v.program(ctx, w.Run, old)
}

// readForWrite checks a range, and returns what it holds.
func (v view) readForWrite(ctx context.Context, r change.Run) ([]byte, error) {
	if r.End() > v.certainSize() && r.End() <= v.largestSize() {
		if err := v.measure(ctx); err != nil {
			return nil, err
		}
	}
	if err := v.measureFor(ctx, r.End()); err != nil {
		return nil, err
	}
	if err := refusal.CheckRange(r.Address, len(r.Data), v.size()); err != nil || len(r.Data) == 0 {
		return nil, err
	}
	return v.readTwice(ctx, r.Address, len(r.Data))
}

// program writes r, and keeps a witness for as long as it can. If the write erases the witness and no other is found
// nearby, that byte is written last, on its own.
func (v view) program(ctx context.Context, r change.Run, old []byte) error {
	if _, erases := v.erasesWitness(r); erases {
		if err := v.replaceWitness(ctx, r); err != nil {
			return err
		}
	}
	place, erases := v.erasesWitness(r)
	if !erases {
		return v.programPages(ctx, r, old)
	}
	others := change.Run{Address: r.Address, Data: bytes.Clone(r.Data)}
	others.Data[place] = old[place]
	if err := v.programPages(ctx, others, old); err != nil {
		return err
	}
	v.witness = witness{}
	if i := slices.IndexFunc(r.Data, pullsLow); i >= 0 {
		v.witness = witness{width: v.width, address: r.Address + i}
	}
	return v.programPages(ctx, change.Run{Address: r.Address + place, Data: r.Data[place:][:1]}, old[place:])
}
