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

// errAbsent is an address that the chip has refused twice, while it answered at another.
var errAbsent = fmt.Errorf("%w: it refuses that address", memcard.ErrNoAnswer)

// view is the chip as it looks under one address width, which may be only an assumption.
type view struct {
	*Chip
	width int
}

func (c *Chip) as(width int) view { return view{Chip: c, width: width} }

// view goes by one address byte while nothing is known, since that can start no write on either kind of chip.
func (c *Chip) view() view { return c.as(max(c.width(), narrow)) }

func (v view) chip(ctx context.Context) (memcard.Chip, error) {
	return v.terminal.Chip(ctx, memcard.Type{Name: "i2c", Bus: memcard.I2C, AddressBytes: v.width})
}

// readRaw can store a byte on a narrow chip if the view is wide. See checkWideReads.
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

// readTwice returns what two reads agree on: the data, or errAbsent.
func (v view) readTwice(ctx context.Context, address, n int) ([]byte, error) {
	return v.agree(ctx, address, func() ([]byte, error) { return orNothing(v.readOnce(ctx, address, n)) })
}

// readAgain is readTwice, where the first read has just been made.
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

// readPlain makes one pass. Only if that shows a 0 bit where there was no witness yet is that byte read again.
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

// afterWrite takes a write's result, and returns it in this package's terms.
func (v view) afterWrite(err error) error {
	v.unanswered = err != nil
	if errors.Is(err, memcard.ErrNoAnswer) {
		return fmt.Errorf("%w: %w", refusal.ErrNotWritten, err)
	}
	return err
}
