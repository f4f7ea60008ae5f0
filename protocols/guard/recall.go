package guard

import (
	"bytes"
	"context"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/memcard"
)

// recall remembers the data on which a program's own reads of a 2-wire or 3-wire card have agreed. A later write can
// then skip its two reads of the old data. The write's success is still judged by its read-back.
//
// All of it is dropped when the card loses power, and at any command that may change bytes outside the range of a
// write.
type recall struct {
	data, protection agreement // protection has one byte for each address: FF if it is unprotected, and 0 if it is protected
	// showsData is true if the card has shown user data while it was closed. Otherwise it may be a chip that hides its
	// data and protection bits until it is open.
	showsData bool
}

// agreement applies the rule of twice.Read to reads that a program makes in separate commands.
type agreement struct {
	known    change.Known
	last     change.Run
	mayAgree bool // a repeat of last will count: last is not all FF, or the contact has been checked since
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

func (r *recall) noteContact() { r.data.mayAgree, r.protection.mayAgree = true, true }

// beforeVerify drops what was read from the closed card, if the card may have been hiding its data.
func (r *recall) beforeVerify() {
	if !r.showsData {
		*r = recall{}
	}
}

// noteRead records the result of a program's read. It leaves out an SLE4428's error counter and code, which a
// verification changes.
func (c *Card) noteRead(address int, data []byte) {
	const firstHidden = 32 // a chip that hides its data may still show the bytes before this address
	data = data[:max(min(len(data), c.typ.UserSize()-address), 0)]
	if c.recall.data.note(address, data) && c.isClosed() {
		user := data[min(max(firstHidden-address, 0), len(data)):]
		c.recall.showsData = c.recall.showsData || !twice.Silent(user)
	}
}

func (c *Card) noteProtection(address int, protected []bool) {
	bits := make([]byte, len(protected))
	for i, isProtected := range protected {
		if !isProtected {
			bits[i] = twice.Released
		}
	}
	c.recall.protection.note(address, bits)
}

// oldData returns what the card holds in the range of a write. It uses the recalled data where it can.
//
// It reads the card if the recalled data says that nothing has to change, since that write would succeed without any
// read-back. It also reads the card if the write leaves the header all FF, since a broken contact may go unnoticed
// after that.
func (c *Card) oldData(ctx context.Context, chip memcard.Chip, r change.Run) ([]byte, error) {
	old := c.recall.data.known.Get(r.Address, len(r.Data))
	c.recall.data.known.Forget(r.Address, len(r.Data))
	c.recall.data.last = change.Run{}
	if old != nil && !c.needsCode() && !bytes.Equal(old, r.Data) && c.signs.headerAfter(r) != memcard.NoHeader {
		return old, nil
	}
	return c.readTwice(ctx, chip, r.Address, len(r.Data))
}

// oldProtection returns the protection of the range of a write. It uses the recalled bits where it can.
func (c *Card) oldProtection(ctx context.Context, chip memcard.SecureChip, address, n int) ([]bool, error) {
	bits := c.recall.protection.known.Get(address, n)
	if bits == nil || c.needsCode() {
		return c.protectionTwice(ctx, chip, address, n)
	}
	protected := make([]bool, n)
	for i, bit := range bits {
		protected[i] = bit != twice.Released
	}
	return protected, nil
}
