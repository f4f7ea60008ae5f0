package guard

import (
	"bytes"
	"context"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/memcard"
)

// recall holds what a program's own reads of a 2-wire or 3-wire card have agreed on, so that its write need not read that
// twice more. No success rests on it. It ends with the power, and with any command that may change more than a write's range.
type recall struct {
	data, locks agreement // locks has a byte for each bit, which is FF where that is 1
	// showsData says that the card has shown user data while it was closed. Else it may have hidden that, and its locks.
	showsData bool
}

// agreement applies the rule of twice.Read to reads that come one by one.
type agreement struct {
	known    change.Known
	last     change.Run
	mayAgree bool // last is not silent, or the contact has been checked since
}

func (a *agreement) note(address int, data []byte) (agrees bool) {
	r := change.Run{Address: address, Data: bytes.Clone(data)}
	agrees = a.mayAgree && a.last.Address == address && bytes.Equal(a.last.Data, data)
	if agrees {
		a.known.Note(r)
	} else {
		a.known.Forget(address, len(data))
	}
	a.last, a.mayAgree = r, !twice.Silent(data)
	return agrees
}

func (r *recall) noteContact() { r.data.mayAgree, r.locks.mayAgree = true, true }

// beforeVerify drops what a card that is about to open may have hidden.
func (r *recall) beforeVerify() {
	if !r.showsData {
		*r = recall{}
	}
}

// noteRead leaves out an error counter and a code, which change by themselves.
func (c *Card) noteRead(address int, data []byte) {
	const firstHidden = 32
	data = data[:max(min(len(data), c.typ.UserSize()-address), 0)]
	if c.recall.data.note(address, data) && c.isClosed() {
		user := data[min(max(firstHidden-address, 0), len(data)):]
		c.recall.showsData = c.recall.showsData || !twice.Silent(user)
	}
}

func (c *Card) noteProtection(address int, locked []bool) {
	bits := make([]byte, len(locked))
	for i, isLocked := range locked {
		if !isLocked {
			bits[i] = twice.Released
		}
	}
	c.recall.locks.note(address, bits)
}

// oldData returns what the range of a write holds. Only the card itself can say that there is nothing to change.
// It must also answer just before its header is erased, since nothing may show an open contact after that.
func (c *Card) oldData(ctx context.Context, chip memcard.Chip, r change.Run) ([]byte, error) {
	old := c.recall.data.known.Get(r.Address, len(r.Data))
	c.recall.data.known.Forget(r.Address, len(r.Data))
	c.recall.data.last = change.Run{}
	if old != nil && !c.needsCode() && !bytes.Equal(old, r.Data) && c.signs.headerAfter(r) != memcard.NoHeader {
		return old, nil
	}
	return c.readTwice(ctx, chip, r.Address, len(r.Data))
}

// oldProtection is protectionTwice for a write.
func (c *Card) oldProtection(ctx context.Context, chip memcard.SecureChip, address, n int) ([]bool, error) {
	bits := c.recall.locks.known.Get(address, n)
	if bits == nil || c.needsCode() {
		return c.protectionTwice(ctx, chip, address, n)
	}
	locked := make([]bool, n)
	for i, bit := range bits {
		locked[i] = bit != twice.Released
	}
	return locked, nil
}
