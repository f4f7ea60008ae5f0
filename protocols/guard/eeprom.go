package guard

import (
	"context"
	"fmt"

	"ifdmct/protocols/memcard"
)

// Address widths, in bytes.
const (
	narrow = 1
	wide   = 2
)

const (
	defaultPage = 8
	maxPage     = 32 // applications overstate page sizes, and no wide chip has less
)

var errWidthUnknown = fmt.Errorf("%w: a blank I2C card does not show its address width", ErrUnknownType)

// eeprom is what is known of an I2C card. Such a chip cannot be asked its size
// or address width, so both rest on what was declared and what reading has shown.
type eeprom struct {
	terminal memcard.Terminal
	header   memcard.Header // its own, or memcard.I2CHeader

	declared memcard.Type // zero fields were not declared
	trusted  bool         // the declared size beats the look of the data

	proven int  // address width; 0 while the card reads as nothing but fill
	fill   byte // what it reads as

	addressingChecked bool // a wide read has been seen to write nothing

	measured bool
	atLeast  int  // this many bytes are proven distinct
	atMost   int  // the chip refuses or has been seen to wrap addresses from here; 0 if not known
	period   int  // the data repeats from here, which a wrap would explain; 0 if it does not
	compared bool // period holds for every byte, and not only for samples
}

func (e *eeprom) width() int {
	if e.proven != 0 {
		return e.proven
	}
	return max(e.declared.AddressBytes, narrow)
}

func (e *eeprom) widthKnown() bool { return e.proven != 0 || e.declared.AddressBytes != 0 }

// hasAnswered reports that a chip has shown itself on the bus.
func (e *eeprom) hasAnswered() bool {
	return e.terminal.ReportsAcknowledge() || e.proven != 0 || e.fill != 0xFF
}

// bounds returns the smallest and the largest chip with the address width in use.
func (e *eeprom) bounds() (smallest, largest int) {
	if e.width() == wide {
		return 2048, 128 << 10
	}
	return 128, 2048
}

// certainSize returns the size up to which no address can wrap.
func (e *eeprom) certainSize() int {
	smallest, _ := e.bounds()
	return max(smallest, e.atLeast)
}

// statedSize returns the size that an application or else the card's header gives, or 0.
func (e *eeprom) statedSize() int {
	if e.declared.Size == 0 && e.header != memcard.I2CHeader {
		return e.header.Units()
	}
	return e.declared.Size
}

// reach returns the size beyond which there is nothing to find out.
func (e *eeprom) reach() int {
	_, largest := e.bounds()
	return least(largest, e.statedSize(), e.atMost)
}

// size returns the end of what may be addressed.
func (e *eeprom) size() int {
	switch {
	case !e.widthKnown():
		return blockSize
	case e.trusted:
		return e.reach()
	}
	return least(e.reach(), e.period)
}

// least returns the smallest of size and the limits that are not 0.
func least(size int, limits ...int) int {
	for _, limit := range limits {
		if limit != 0 {
			size = min(size, limit)
		}
	}
	return size
}

func (e *eeprom) sizeKnown() bool {
	return e.widthKnown() && (e.statedSize() != 0 || e.size() <= e.certainSize())
}

func (e *eeprom) describe() memcard.Type {
	t := memcard.Type{Name: "i2c", Bus: memcard.I2C, Size: e.size(), Page: e.page()}
	if e.widthKnown() {
		t.AddressBytes = e.width()
	}
	if named := memcard.EEPROM(t.Size); e.sizeKnown() && t.Size >= 128 && t.Size&(t.Size-1) == 0 {
		t.Name = named.Name
	}
	return t
}

// page returns a page size that is safe even if the declared one is too large.
func (e *eeprom) page() int {
	page := e.declared.Page
	switch {
	case page == 0:
		return defaultPage
	case e.width() == wide:
		return min(page, maxPage)
	}
	return min(page, memcard.EEPROM(e.certainSize()).Page)
}

// declare takes the fields of t that are not zero. A new address width drops what was declared before.
func (e *eeprom) declare(ctx context.Context, t memcard.Type, trusted bool) error {
	if t.AddressBytes != 0 {
		if e.proven != 0 && t.AddressBytes != e.proven {
			return fmt.Errorf("%w: it has %d address bytes", ErrConflict, e.proven)
		}
		if _, err := e.chip(ctx, t.AddressBytes); err != nil {
			return err
		}
		if t.AddressBytes != e.width() || !e.widthKnown() {
			e.declared, e.trusted = memcard.Type{}, false
			e.forgetSize()
		}
		e.declared.AddressBytes = t.AddressBytes
	}
	if t.Size != 0 {
		e.measured = e.measured && t.Size <= e.reach()
		e.declared.Size, e.trusted = t.Size, trusted
	}
	if t.Page != 0 {
		e.declared.Page = t.Page
	}
	return nil
}

func (e *eeprom) forgetSize() { e.measured, e.atLeast, e.atMost, e.period = false, 0, 0, 0 }

func (e *eeprom) chip(ctx context.Context, width int) (memcard.Chip, error) {
	return e.terminal.Chip(ctx, memcard.Type{Name: "i2c", Bus: memcard.I2C, AddressBytes: width})
}

func (e *eeprom) readAs(ctx context.Context, width, address, n int) ([]byte, error) {
	chip, err := e.chip(ctx, width)
	if err == nil && width == wide {
		err = e.checkWideAddressing(ctx, chip)
	}
	if err != nil {
		return nil, err
	}
	return chip.Read(ctx, address, n)
}

func (e *eeprom) checkRange(ctx context.Context, address, n int) error {
	if !e.widthKnown() && address+n > blockSize {
		return errWidthUnknown
	}
	if err := e.measureFor(ctx, address+n); err != nil {
		return err
	}
	return checkRange(address, n, e.size())
}

func (e *eeprom) read(ctx context.Context, address, n int) ([]byte, error) {
	if err := e.checkRange(ctx, address, n); err != nil {
		return nil, err
	}
	data, err := e.readAs(ctx, e.width(), address, n)
	if err != nil || e.proven != 0 || e.width() == wide || address+n > blockSize || uniform(data, e.fill) {
		return data, err
	}
	// All of this block was fill when read in the same way, so half an address has moved a wide chip elsewhere.
	declared := e.declared.AddressBytes
	e.proveWidth(wide)
	if declared != 0 {
		return nil, fmt.Errorf("%w: it has two address bytes", ErrConflict)
	}
	return e.read(ctx, address, n)
}

func (e *eeprom) proveWidth(width int) {
	if width != e.width() {
		e.declared, e.trusted = memcard.Type{}, false
		e.forgetSize()
	}
	e.proven = width
}

func uniform(data []byte, value byte) bool {
	for _, b := range data {
		if b != value {
			return false
		}
	}
	return true
}
