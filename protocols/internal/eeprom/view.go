package eeprom

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
)

// errAbsent means that the chip has refused an address twice, while it answered at another.
var errAbsent = fmt.Errorf("%w: it refuses that address", memcard.ErrNoAnswer)

// view is the chip as it looks under one address width, which may be only an assumption.
type view struct {
	*Chip
	width int
}

func (c *Chip) as(width int) view { return view{Chip: c, width: width} }

// view returns the chip under its present address width. While that is unknown it uses one address byte, since a narrow
// read cannot start a write on either kind of chip.
func (c *Chip) view() view { return c.as(max(c.width(), narrow)) }

func (v view) chip(ctx context.Context) (memcard.Chip, error) {
	return v.terminal.Chip(ctx, memcard.Type{Name: "i2c", Bus: memcard.I2C, AddressBytes: v.width})
}

// readRaw reads once, with no precaution. If the view is wide and the chip is narrow, the read can store a byte. See
// checkWideReads.
func (v view) readRaw(ctx context.Context, address, n int) ([]byte, error) {
	chip, err := v.chip(ctx)
	if err != nil {
		return nil, err
	}
	data, err := chip.Read(ctx, address, n)
	v.unanswered = err != nil || (twice.Silent(data) && !v.terminal.ReportsAcknowledge())
	return data, err
}

func (v view) readOnce(ctx context.Context, address, n int) ([]byte, error) {
	if v.width == wide {
		if err := v.checkWideReads(ctx); err != nil {
			return nil, err
		}
	}
	return v.readRaw(ctx, address, n)
}

// readTwice reads until two reads agree. It returns errAbsent if they agree that the address is not acknowledged.
func (v view) readTwice(ctx context.Context, address, n int) ([]byte, error) {
	return v.agree(ctx, address, func() ([]byte, error) { return orNothing(v.readOnce(ctx, address, n)) })
}

// readAgain is like readTwice, but counts first, which has just been read, as one of the reads.
func (v view) readAgain(ctx context.Context, address int, first []byte) ([]byte, error) {
	return v.agree(ctx, address, twice.After(first, func() ([]byte, error) { return orNothing(v.readOnce(ctx, address, len(first))) }))
}

func (v view) agree(ctx context.Context, address int, read func() ([]byte, error)) ([]byte, error) {
	data, err := twice.Read(read, func() error { return v.checkContact(ctx) })
	if err == nil && data == nil {
		return nil, errAbsent
	}
	v.noteSignOfLife(address, data)
	return data, err
}

// orNothing turns a missing acknowledge into no data.
func orNothing(data []byte, err error) ([]byte, error) {
	if errors.Is(err, memcard.ErrNoAnswer) && !errors.Is(err, refusal.ErrConflict) {
		return nil, nil
	}
	return data, err
}

// readPlain reads the data once. If a witness is still needed and the data has a byte that is not FF, it reads that
// byte again, which makes it the witness.
func (v view) readPlain(ctx context.Context, address, n int) ([]byte, error) {
	data, err := v.readOnce(ctx, address, n)
	if i := slices.IndexFunc(data, pullsLow); i >= 0 && !v.canCheckContact() {
		_, err = v.readTwice(ctx, address+i, 1)
	}
	if err != nil {
		return nil, err
	}
	return data, nil
}

func (v view) readBack(ctx context.Context, r change.Run) error {
	return r.ReadBack(
		func(address, n int) ([]byte, error) { return v.readOnce(ctx, address, n) },
		func(address, n int) ([]byte, error) { return v.readTwice(ctx, address, n) })
}

// send writes one byte, for a trial or to undo one.
func (v view) send(ctx context.Context, address int, value byte) error {
	if err := v.beforeWrite(ctx); err != nil {
		return err
	}
	chip, err := v.chip(ctx)
	if err == nil {
		err = chip.Write(ctx, address, []byte{value})
	}
	return v.afterWrite(err)
}

// afterWrite records whether a write was answered, and turns a missing answer into ErrNotWritten.
func (v view) afterWrite(err error) error {
	v.unanswered = err != nil
	if errors.Is(err, memcard.ErrNoAnswer) {
		return fmt.Errorf("%w: %w", refusal.ErrNotWritten, err)
	}
	return err
}
