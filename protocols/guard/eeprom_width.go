package guard

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ifdmct/protocols/memcard"
)

// A blank chip reads the same under either address width. Only a write can tell.

// scratch is on every chip, and behind any header.
const scratch = 0x10

// busyProber is a chip whose write cycle can be seen.
type busyProber interface {
	StartsWriteCycle(ctx context.Context, address int, value byte) (bool, error)
}

// splitReader is a chip on a reader that may end the address of a read with a STOP.
type splitReader interface{ MayStopAfterAddress() bool }

// writeBlank is write for a card whose width is not known.
func (e *eeprom) writeBlank(ctx context.Context, address int, data []byte) error {
	isNarrow, err := e.probeNarrow(ctx, address)
	if errors.Is(err, memcard.ErrUnsupported) {
		return errWidthUnknown
	}
	if err != nil {
		return err
	}
	if !isNarrow {
		// That is no proof yet, so the write's first byte is a trial, as after any declaration.
		declared := e.declared
		e.declared.AddressBytes = wide
		e.forgetSize()
		err := e.write(ctx, address, data, 0)
		if e.proven == 0 {
			e.declared = declared
			e.forgetSize()
		}
		if e.proven != narrow {
			return err
		}
	}
	e.proveWidth(narrow)
	return e.write(ctx, address, data, 0)
}

// probeNarrow writes one byte after one address byte. A wide chip takes the two for an address, and stores nothing.
func (e *eeprom) probeNarrow(ctx context.Context, near int) (bool, error) {
	chip, err := e.chip(ctx, narrow)
	if err != nil {
		return false, err
	}
	if prober, ok := chip.(busyProber); ok && e.terminal.ReportsAcknowledge() {
		return e.showsWriteCycle(ctx, prober)
	}
	smallest, _ := e.bounds()
	address := near % smallest // so that a card which is pulled now most often keeps the byte within the range
	if err := chip.Write(ctx, address, []byte{^e.fill}); err != nil {
		return false, err
	}
	return e.undoIfNarrow(ctx, address, ^e.fill)
}

// showsWriteCycle rewrites a byte with the value that it holds, and reports whether the chip was busy afterwards.
// A host that stalls misses the cycle, and the trial that follows a "no" does change a byte. So it looks several times.
func (e *eeprom) showsWriteCycle(ctx context.Context, prober busyProber) (bool, error) {
	const looks = 5
	for range looks {
		if busy, err := prober.StartsWriteCycle(ctx, scratch, e.fill); busy || err != nil {
			return busy, err
		}
	}
	return false, nil
}

// undoIfNarrow reports whether a narrow chip holds value at address in a page of fill, and restores the fill.
func (e *eeprom) undoIfNarrow(ctx context.Context, address int, value byte) (bool, error) {
	const page = 16
	start := address - address%page
	now, err := e.readAs(ctx, narrow, start, page)
	if err != nil || now[address-start] != value {
		return false, err
	}
	steady, err := e.repeats(ctx, start, now)
	if err != nil || !steady {
		return false, err
	}
	return true, e.writeAs(ctx, narrow, run{address: address, data: []byte{e.fill}})
}

// checkWideAddressing comes before the first wide read of a card that is wide only by declaration. If a STOP
// follows the address, a narrow chip stores its second byte. So that is tried once, and undone.
func (e *eeprom) checkWideAddressing(ctx context.Context, chip memcard.Chip) error {
	if split, ok := chip.(splitReader); !ok || !split.MayStopAfterAddress() || e.proven == wide || e.addressingChecked {
		return nil
	}
	_, err := chip.Read(ctx, scratch<<8|int(^e.fill), 1)
	time.Sleep(memcard.LongestWriteCycle) // a read that has failed may have written too
	if err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
		return err
	}
	isNarrow, err := e.undoIfNarrow(ctx, scratch, ^e.fill)
	if isNarrow {
		e.proveWidth(narrow)
		return errors.Join(fmt.Errorf("%w: it has one address byte", ErrConflict), err)
	}
	e.addressingChecked = err == nil
	return err
}
