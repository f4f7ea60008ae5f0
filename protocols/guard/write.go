package guard

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"ifdmct/protocols/memcard"
)

// AllowHeaderWrite lets the next Write, and only that one, change bytes 0 to 3.
func (c *Card) AllowHeaderWrite() { c.headerOnce = true }

// Write makes the card hold data at address. Success means that it was read back.
func (c *Card) Write(ctx context.Context, address int, data []byte) error {
	headerWrites := c.headerOnce || c.options.HeaderWrites
	c.headerOnce = false
	if c.eeprom != nil {
		return c.writeEEPROM(ctx, address, data, headerWrites)
	}
	ctx, chip, err := c.access(ctx, address, len(data))
	if err != nil {
		return err
	}
	if c.needsCode() && c.lock.state == closed && !c.mayLackCode() {
		return ErrNotVerified
	}
	old, err := chip.Read(ctx, address, len(data))
	if err != nil {
		return err
	}
	changes := differences(address, old, data)
	refusal := c.checkSecurity(address, old, data)
	if refusal == nil {
		refusal, err = c.checkChanges(ctx, changes, headerWrites)
	}
	switch {
	case err != nil:
		return err
	case c.needsCode() && (refusal != nil || len(changes) == 0):
		return ErrNotVerified
	case refusal != nil || len(changes) == 0:
		return refusal
	case c.needsCode():
		changes, err = c.tryFirstByte(ctx, chip, changes)
		if err != nil {
			return err
		}
	}
	if address+len(data) > max(c.typ.UserSize(), memcard.ThreeWireCode) {
		return c.programCode(ctx, chip, changes, address, data)
	}
	return program(ctx, chip, changes, address, data)
}

func (c *Card) writeEEPROM(ctx context.Context, address int, data []byte, headerWrites bool) error {
	guarded := 0
	if address < len(c.header) && !headerWrites {
		hasHeader, err := c.eeprom.hasHeader(ctx, c.header)
		if err != nil {
			return err
		}
		if hasHeader {
			guarded = len(c.header)
		}
	}
	return c.eeprom.write(ctx, address, data, guarded)
}

// programCode is program for a range with bytes of an SLE4428's code.
func (c *Card) programCode(ctx context.Context, chip memcard.SecureChip, changes []run, address int, data []byte) error {
	c.lock.forgetCode()
	if err := program(ctx, chip, changes, address, data); err != nil {
		return err
	}
	security, err := chip.Security(ctx)
	if err == nil {
		c.lock.learnCode(security.Code)
	}
	return err
}

// checkSecurity guards the counter and the code where they lie in main memory. A write that starts at them is meant.
func (c *Card) checkSecurity(address int, old, data []byte) error {
	counter := c.typ.UserSize()
	runsIn := address < counter && address+len(data) > counter
	lowers := address == counter && len(data) > 0 && old[0]&^data[0] != 0
	if runsIn || lowers {
		return ErrSecurity
	}
	return nil
}

// checkChanges returns the rule that forbids the changes, if any.
func (c *Card) checkChanges(ctx context.Context, changes []run, headerWrites bool) (refusal, err error) {
	if len(changes) == 0 {
		return nil, nil
	}
	first, end := changes[0].address, changes[len(changes)-1].end()
	locked, err := c.Protection(ctx, first, end-first)
	if err != nil {
		return nil, err
	}
	for _, r := range changes {
		if i := slices.Index(locked[r.address-first:r.end()-first], true); i >= 0 {
			return fmt.Errorf("%w: byte %d", ErrProtected, r.address+i), nil
		}
	}
	if first < len(c.header) && !headerWrites {
		return ErrHeader, nil
	}
	return nil, nil
}

// tryFirstByte learns whether a card is open by writing the first byte that is
// to change: a closed card ignores it. It returns the changes that remain.
func (c *Card) tryFirstByte(ctx context.Context, chip memcard.Chip, changes []run) ([]run, error) {
	first := changes[0]
	if first.address >= c.typ.UserSize() {
		return nil, ErrNotVerified // the counter is no place for a trial
	}
	took, err := c.probeWrite(ctx, chip, first.address, first.data[0])
	if err != nil {
		return nil, err
	}
	if !took {
		return nil, ErrNotVerified
	}
	if len(first.data) == 1 {
		return changes[1:], nil
	}
	changes[0] = run{address: first.address + 1, data: first.data[1:]}
	return changes, nil
}

// Protect locks bytes for good. They must hold data, or none is locked.
func (c *Card) Protect(ctx context.Context, address int, data []byte) error {
	ctx, chip, err := c.access(ctx, address, len(data))
	if err != nil {
		return err
	}
	if err := checkRange(address, len(data), c.typ.Protectable()); err != nil {
		return err
	}
	if c.needsCode() && c.lock.state == closed {
		return ErrNotVerified
	}
	// A locked counter cannot count, so the card could never be opened again.
	if counter := c.typ.UserSize(); address <= counter && address+len(data) > counter {
		return ErrSecurity
	}
	stored, err := chip.Read(ctx, address, len(data))
	if err != nil {
		return err
	}
	if changes := differences(address, stored, data); len(changes) > 0 {
		return MismatchError{changes[0].address}
	}
	if err := chip.Protect(ctx, address, data); err != nil {
		return err
	}
	locked, err := chip.Protection(ctx, address, len(data))
	if i := slices.Index(locked, false); err == nil && i >= 0 {
		return fmt.Errorf("%w: byte %d is not locked", ErrNotWritten, address+i)
	}
	return err
}

// run is a stretch of bytes to program.
type run struct {
	address int
	data    []byte
}

func (r run) end() int { return r.address + len(r.data) }

// differences returns the stretches of data that differ from old.
func differences(address int, old, data []byte) []run {
	var runs []run
	for i := 0; i < len(data); i++ {
		start := i
		for i < len(data) && old[i] != data[i] {
			i++
		}
		if i > start {
			runs = append(runs, run{address: address + start, data: data[start:i]})
		}
	}
	return runs
}

// program writes the runs, then checks that the card holds data at address.
func program(ctx context.Context, chip memcard.Chip, runs []run, address int, data []byte) error {
	for _, r := range runs {
		if err := chip.Write(ctx, r.address, r.data); err != nil {
			return err
		}
	}
	now, err := chip.Read(ctx, address, len(data))
	if err == nil && !bytes.Equal(now, data) {
		return fmt.Errorf("%w: byte %d", ErrNotWritten, differences(address, now, data)[0].address)
	}
	return err
}
