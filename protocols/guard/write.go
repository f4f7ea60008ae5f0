package guard

import (
	"context"
	"fmt"
	"slices"

	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/eeprom"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
)

// AllowHeaderWrite lets the next Write, and only that one, change bytes 0 to 3.
func (c *Card) AllowHeaderWrite() { c.headerOnce = true }

// Write makes the card hold data at address. It programs only the bytes that differ, and succeeds only if the data
// reads back.
func (c *Card) Write(ctx context.Context, address int, data []byte) error {
	headerWrites, r := c.headerOnce || c.options.HeaderWrites, change.Run{Address: address, Data: data}
	c.headerOnce = false
	if c.eeprom != nil {
		return c.eeprom.Write(ctx, eeprom.Write{Run: r, MayChangeHeader: headerWrites, Answer: c.header})
	}
	ctx, chip, err := c.access(ctx, address, len(data))
	if err != nil {
		return err
	}
	if c.isClosed() && !c.mayLackCode() {
		return ErrNotVerified
	}
	old, err := c.oldData(ctx, chip, r)
	if err != nil {
		return err
	}
	changes := r.Differences(old)
	violation := c.checkSecurity(address, old, data)
	if violation == nil {
		violation, err = c.checkChanges(ctx, chip, changes, headerWrites)
	}
	switch {
	case err != nil:
		return err
	case c.needsCode() && (violation != nil || len(changes) == 0):
		return ErrNotVerified
	case violation == nil && len(changes) == 0 && c.IsSilent():
		return refusal.ErrNoContact
	case violation != nil || len(changes) == 0:
		return violation
	}
	header := c.signs.headerAfter(r)
	if header == memcard.NoHeader {
		c.signs.header = header // the header is about to be all FF, so it can no longer be used to check the contact
	}
	if err := c.carryOut(ctx, chip, r, old, changes); err != nil {
		return err
	}
	c.signs.noteHeader(header)
	return nil
}

// carryOut makes the changes of a write that the rules allow.
func (c *Card) carryOut(ctx context.Context, chip memcard.SecureChip, r change.Run, old []byte, changes []change.Run) (err error) {
	if c.needsCode() {
		changes, err = c.tryFirstByte(ctx, chip, changes, old[changes[0].Address-r.Address])
		if err != nil {
			return err
		}
	}
	if c.typ.UserSize() == c.typ.Size || r.End() <= memcard.ThreeWireCode {
		return c.program(ctx, chip, r, changes)
	}
	// The range holds bytes of an SLE4428's code, and perhaps its counter before them.
	counter, code := r.Split(max(memcard.ThreeWireCode-r.Address, 0))
	if raised := counter.Differences(old); len(raised) > 0 {
		if err := c.program(ctx, chip, counter, raised); err != nil {
			return err
		}
	}
	if len(code.Differences(old[len(counter.Data):])) == 0 {
		return nil
	}
	security, err := c.securityTwice(ctx, chip)
	if err != nil {
		return err
	}
	copy(security.Code[code.Address-memcard.ThreeWireCode:], code.Data)
	return c.replaceCode(ctx, chip, security.Code)
}

// program writes the changes, then checks that the card holds all of r.
func (c *Card) program(ctx context.Context, chip memcard.Chip, r change.Run, changes []change.Run) error {
	for _, run := range changes {
		if err := chip.Write(ctx, run.Address, run.Data); err != nil {
			return err
		}
	}
	return c.readBack(ctx, chip, r)
}

// checkSecurity guards an SLE4428's counter and code, which lie in main memory. It refuses a write that runs into them
// from the user data, or that lowers the counter. A write that starts at the counter or the code is taken to be
// deliberate.
func (c *Card) checkSecurity(address int, old, data []byte) error {
	counter := c.typ.UserSize()
	runsIn := address < counter && address+len(data) > counter
	lowers := address == counter && len(data) > 0 && old[0]&^data[0] != 0
	if runsIn || lowers {
		return ErrSecurity
	}
	return nil
}

// checkChanges returns, as violation, the error of the safety rule that forbids the changes, if there is one. err is a
// failure to read the card.
func (c *Card) checkChanges(ctx context.Context, chip memcard.SecureChip, changes []change.Run, headerWrites bool) (violation, err error) {
	if len(changes) == 0 {
		return nil, nil
	}
	first, end := changes[0].Address, changes[len(changes)-1].End()
	protected, err := c.oldProtection(ctx, chip, first, end-first)
	if err != nil {
		return nil, err
	}
	for _, r := range changes {
		if i := slices.Index(protected[r.Address-first:r.End()-first], true); i >= 0 {
			return fmt.Errorf("%w: byte %d", ErrProtected, r.Address+i), nil
		}
	}
	if first < len(c.header) && !headerWrites {
		return ErrHeader, nil
	}
	return nil, nil
}

// tryFirstByte learns whether a card is open by writing the first byte that is
// to change: a closed card ignores it. It returns the changes that remain.
func (c *Card) tryFirstByte(ctx context.Context, chip memcard.Chip, changes []change.Run, old byte) ([]change.Run, error) {
	first, rest := changes[0].Split(1)
	if first.Address >= c.typ.UserSize() {
		return nil, ErrNotVerified // a trial on the counter or the code could block the card
	}
	took, err := c.probeWrite(ctx, chip, first.Address, old, first.Data[0])
	if err != nil {
		return nil, err
	}
	if !took {
		return nil, ErrNotVerified
	}
	if len(rest.Data) == 0 {
		return changes[1:], nil
	}
	changes[0] = rest
	return changes, nil
}

// Protect makes bytes read-only for good. data must be the values that those bytes already hold. If any byte differs,
// Protect protects none of them, and returns a MismatchError.
func (c *Card) Protect(ctx context.Context, address int, data []byte) error {
	ctx, chip, err := c.access(ctx, address, len(data))
	if err != nil {
		return err
	}
	if err := refusal.CheckRange(address, len(data), c.typ.Protectable()); err != nil {
		return err
	}
	if c.isClosed() {
		return ErrNotVerified
	}
	// A protected counter cannot count, so the card could never be opened again.
	if counter := c.typ.UserSize(); address <= counter && address+len(data) > counter {
		return ErrSecurity
	}
	stored, err := c.readTwice(ctx, chip, address, len(data))
	if err != nil {
		return err
	}
	if changes := (change.Run{Address: address, Data: data}).Differences(stored); len(changes) > 0 {
		return MismatchError{changes[0].Address}
	}
	c.recall = recall{}
	if err := chip.Protect(ctx, address, data); err != nil {
		return err
	}
	protected, err := c.protectionTwice(ctx, chip, address, len(data))
	if i := slices.Index(protected, false); err == nil && i >= 0 {
		return fmt.Errorf("%w: byte %d is not protected", ErrNotWritten, address+i)
	}
	return err
}
