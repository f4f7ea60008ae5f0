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
	if h := memcard.Header(first); h.DescribesEEPROM() {
		e.header = h
	}
	return nil
}

// hasHeader reports whether bytes 0 to 3 are a header now. answer is what the card sent at its last reset.
func (e *eeprom) hasHeader(ctx context.Context, answer memcard.Header) (bool, error) {
	if e.proven == 0 {
		return false, nil
	}
	first, err := e.readAs(ctx, e.proven, 0, len(e.header))
	if errors.Is(err, memcard.ErrUnsupported) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	h := memcard.Header(first)
	unfinished := h != e.header && h[3] == 0xFF // a program is writing it a byte at a time
	return (h.DescribesEEPROM() && !unfinished) || (h == answer && h.Bus() == memcard.I2C), nil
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
