package guard

import (
	"context"
	"errors"
	"fmt"
	"math/bits"

	"ifdmct/protocols/memcard"
)

// write refuses to change the first guarded bytes.
func (e *eeprom) write(ctx context.Context, address int, data []byte, guarded int) error {
	if !e.widthKnown() {
		return e.writeBlank(ctx, address, data)
	}
	if address+len(data) > e.certainSize() {
		if err := e.measure(ctx); err != nil {
			return err
		}
	}
	old, err := e.read(ctx, address, len(data))
	if err != nil {
		return err
	}
	changes := differences(address, old, data)
	if len(changes) == 0 {
		return nil
	}
	if changes[0].address < guarded {
		return ErrHeader
	}
	e.compared = false
	// The highest byte goes first: if it lands where it should, so will the others.
	if last := changes[len(changes)-1].end() - 1; e.proven == 0 || last >= e.certainSize() {
		if err := e.trial(ctx, last, old[last-address], data[last-address]); err != nil {
			return err
		}
		old[last-address] = data[last-address]
		changes = differences(address, old, data)
	}
	chip, err := e.chip(ctx, e.width())
	if err != nil {
		return err
	}
	return program(ctx, chip, splitPages(changes, e.page()), address, data)
}

func splitPages(runs []run, page int) []run {
	var pieces []run
	for _, r := range runs {
		for len(r.data) > 0 {
			n := min(len(r.data), page-r.address%page)
			pieces = append(pieces, run{address: r.address, data: r.data[:n]})
			r = run{address: r.address + n, data: r.data[n:]}
		}
	}
	return pieces
}

// trial writes one byte of a write that rests on a declaration alone. On a chip
// that is smaller or narrower than declared, the byte would land elsewhere and
// still read back, so those places are watched, and restored if it does.
func (e *eeprom) trial(ctx context.Context, address int, old, value byte) error {
	width := e.width()
	var narrowView run
	if e.proven == 0 {
		var err error
		narrowView, err = e.narrowView(ctx, address)
		if err != nil {
			return err
		}
	}
	suspects, err := e.aliasesHolding(ctx, address, old)
	if err != nil {
		return err
	}
	if err := e.writeAs(ctx, width, run{address: address, data: []byte{value}}); err != nil {
		return err
	}
	if e.proven == 0 {
		if err := e.judgeWidth(ctx, narrowView); err != nil {
			return err
		}
	}
	for _, size := range suspects {
		alias, err := e.readAs(ctx, width, address%size, 1)
		if err != nil {
			return err
		}
		if alias[0] == value {
			e.atMost = size
			return errors.Join(checkRange(address, 1, size), e.writeAs(ctx, width, run{address: address, data: []byte{old}}))
		}
	}
	now, err := e.readAs(ctx, width, address, 1)
	if err != nil {
		return err
	}
	if now[0] != value {
		return fmt.Errorf("%w: byte %d", ErrNotWritten, address)
	}
	e.proven, e.atLeast, e.period = width, max(e.atLeast, 1<<bits.Len(uint(address))), 0
	return nil
}

// aliasesHolding returns the chip sizes, largest first, at which address would wrap onto a byte that holds value.
func (e *eeprom) aliasesHolding(ctx context.Context, address int, value byte) ([]int, error) {
	var sizes []int
	for size := 1 << bits.Len(uint(address)) / 2; size >= e.certainSize(); size /= 2 {
		alias, err := e.readAs(ctx, e.width(), address%size, 1)
		if err != nil {
			return nil, err
		}
		if alias[0] == value {
			sizes = append(sizes, size)
		}
	}
	return sizes, nil
}

// narrowView reads the page in which a narrow chip would store a write to address.
func (e *eeprom) narrowView(ctx context.Context, address int) (run, error) {
	const page = 16
	if e.width() == wide {
		address >>= 8 // it takes the high byte for the address, and the low one for data
	}
	address -= address % page
	data, err := e.readAs(ctx, narrow, address, page)
	return run{address: address, data: data}, err
}

// judgeWidth looks at that page again after the trial, and undoes a wide write to a narrow chip.
func (e *eeprom) judgeWidth(ctx context.Context, before run) error {
	now, err := e.readAs(ctx, narrow, before.address, len(before.data))
	if err != nil {
		return err
	}
	steady, err := e.repeats(ctx, before.address, now)
	undo := differences(before.address, now, before.data)
	switch {
	case err != nil:
		return err
	case e.width() == narrow && !steady:
		e.proveWidth(wide) // it took the data byte for the rest of an address, and wrote nothing
	case e.width() == wide && steady && len(undo) > 0 && !uniform(now, now[0]):
		e.proveWidth(narrow)
		if err := e.writeAs(ctx, narrow, splitPages(undo, 1)...); err != nil {
			return err
		}
	default:
		return nil
	}
	return fmt.Errorf("%w: it has %d address bytes", ErrConflict, e.proven)
}

func (e *eeprom) writeAs(ctx context.Context, width int, runs ...run) error {
	chip, err := e.chip(ctx, width)
	for _, r := range runs {
		if err == nil {
			err = chip.Write(ctx, r.address, r.data)
		}
	}
	if errors.Is(err, memcard.ErrNoAnswer) {
		return fmt.Errorf("%w: %w", ErrNotWritten, err)
	}
	return err
}
