package guard

import (
	"bytes"
	"context"
	"errors"

	"ifdmct/protocols/memcard"
)

// What reading can tell of an I2C card. The method is our own, and has met only modelled chips.

const (
	blockSize = 256 // what one address byte reaches
	window    = 32  // bytes compared at a time
)

func (e *eeprom) survey(ctx context.Context) error {
	if err := e.findWidth(ctx); err != nil {
		return err
	}
	return e.readHeader(ctx)
}

// readHeader reads the ATR that a chip without a reset function may store (MCT 7.1.5).
func (e *eeprom) readHeader(ctx context.Context) error {
	e.measured = e.measured && e.header == memcard.I2CHeader // a header bounds the measuring, and may have changed
	e.header = memcard.I2CHeader
	if e.proven == 0 {
		return nil
	}
	first, err := e.readAs(ctx, e.proven, 0, len(e.header))
	if errors.Is(err, memcard.ErrUnsupported) {
		return nil // each command will say so
	}
	if err != nil {
		return err
	}
	// Ordinary data lies here on most cards, so only a header that is right in every field counts.
	if h := memcard.Header(first); h[0] == 0x82 && h[2] == 0x10 && h.UnitBits() == 8 && h.Units() != 0 {
		e.header = h
	}
	return nil
}

// findWidth sends only one address byte, which can start no write on either kind of chip.
func (e *eeprom) findWidth(ctx context.Context) error {
	// Staying at address 0 sweeps a wide chip's first block; moving on sweeps a narrow one's.
	addresses := make([]int, blockSize/window)
	const stride = window - 4 // windows overlap, so that no change of value falls between two
	for address := stride; address+window <= blockSize; address += stride {
		addresses = append(addresses, address)
	}
	for i, address := range addresses {
		data, err := e.readAs(ctx, narrow, address, window)
		if err != nil {
			return err
		}
		if i == 0 {
			e.fill = data[0]
		}
		if uniform(data, e.fill) {
			continue
		}
		isNarrow, err := e.repeats(ctx, address, data)
		if err != nil {
			return err
		}
		// A narrow chip cannot change value between overlapping windows without showing the change.
		if isNarrow && !uniform(data, data[0]) {
			e.proveWidth(narrow)
		} else {
			e.proveWidth(wide)
		}
		return nil
	}
	return nil
}

// repeats reports whether one address byte finds data again, and one byte later the rest of it.
func (e *eeprom) repeats(ctx context.Context, address int, data []byte) (bool, error) {
	for shift := range 2 {
		again, err := e.readAs(ctx, narrow, address+shift, len(data)-shift)
		if err != nil || !bytes.Equal(again, data[shift:]) {
			return false, err
		}
	}
	return true, nil
}

// measureFor measures the card before the first access that could wrap.
func (e *eeprom) measureFor(ctx context.Context, end int) error {
	if end <= e.surely() || e.trusted {
		return nil
	}
	return e.measure(ctx)
}

func (e *eeprom) measure(ctx context.Context) error {
	if e.measured || !e.widthKnown() {
		return nil
	}
	err := e.countBlocks(ctx)
	if err == nil {
		err = e.findPeriod(ctx)
	}
	if errors.Is(err, memcard.ErrUnsupported) {
		return nil
	}
	e.measured = err == nil
	return err
}

// countBlocks finds the first block whose device byte is refused.
func (e *eeprom) countBlocks(ctx context.Context) error {
	largest := e.reach()
	first := 1 << (8 * e.width())
	for address := first; address < largest; address *= 2 {
		_, err := e.readAs(ctx, e.width(), address, 1)
		if errors.Is(err, memcard.ErrNoAnswer) {
			// A chip that tells some blocks from others has those that it acknowledges.
			if e.atMost = address; address > first {
				e.atLeast = address
			}
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// findPeriod compares the card with itself at each power of two. Different data
// proves a larger chip; a copy of data that varies suggests that addresses wrap.
func (e *eeprom) findPeriod(ctx context.Context) error {
	smallest, _ := e.bounds()
	largest := e.reach()
	first, err := e.readAs(ctx, e.width(), 0, window)
	if err != nil {
		return err
	}
	witnesses := []run{{0, first}}
	e.period = 0
	// The first round only tells a wrap from a short pattern that fills the card.
	for size := max(smallest/2, 2048*(e.width()-narrow)); size < largest; size *= 2 {
		other, err := e.firstDifference(ctx, witnesses, size)
		if err != nil {
			return err
		}
		inBlock := size < 1<<(8*e.width())
		switch {
		case other.data == nil:
			// Blocks filled alike are too common to count against a narrow chip that acknowledges them.
			if e.period == 0 && len(witnesses) > 1 && inBlock && e.atLeast <= size {
				e.period = size
			}
		case inBlock || e.terminal.ReportsAcknowledge() || !uniform(other.data, 0xFF):
			witnesses = append(witnesses, other)
			e.atLeast, e.period = max(e.atLeast, 2*size), 0
		}
	}
	return nil
}

// firstDifference returns the first window, distance bytes after a witness, that is no copy of it.
func (e *eeprom) firstDifference(ctx context.Context, witnesses []run, distance int) (run, error) {
	for _, w := range witnesses {
		data, err := e.readAs(ctx, e.width(), w.address+distance, len(w.data))
		if err != nil || !bytes.Equal(data, w.data) {
			return run{w.address + distance, data}, err
		}
	}
	return run{}, nil
}
