package eeprom

import (
	"context"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
)

// witness is a byte that is known not to be FF. On a reader that hides acknowledges, only reading
// such a byte tells erased data from an open contact. The zero value is none.
type witness struct{ width, address int }

func pullsLow(b byte) bool { return b != twice.Released }

func (c *Chip) canCheckContact() bool { return c.witness.width != 0 || c.terminal.ReportsAcknowledge() }

// noteSignOfLife takes data on which two reads have agreed.
func (v view) noteSignOfLife(address int, data []byte) {
	i := slices.IndexFunc(data, pullsLow)
	if i < 0 {
		return
	}
	if v.IsSilent() {
		v.evidence.answered = true
		v.forgetMeasuring() // the contact may have been open until now
	}
	if !v.canCheckContact() && v.width == v.Chip.width() {
		v.witness = witness{width: v.width, address: address + i}
	}
}

// seekWitness looks for one in some blocks. A card that has none to show counts as silent, since its contact may have opened.
func (v view) seekWitness(ctx context.Context, blocks ...int) error {
	for _, start := range blocks {
		for address := start; address <= start+blockSize && !v.canCheckContact(); address += window {
			if _, err := v.readPlain(ctx, address, window); err != nil {
				return unlessUnsupported(err)
			}
		}
	}
	v.evidence.answered = v.canCheckContact()
	return nil
}

// checkContact fails unless the chip acknowledges its first address, or shows the witness. It allows for one wrong read.
func (v view) checkContact(ctx context.Context) error {
	hasWitness := v.witness.width != 0
	if hasWitness {
		v = v.as(v.witness.width)
	}
	for range 2 {
		data, err := orNothing(v.readOnce(ctx, v.witness.address, 1))
		if err != nil || (data != nil && (!hasWitness || pullsLow(data[0]))) {
			return err
		}
	}
	return refusal.ErrNoContact
}

// beforeWrite lets no write follow a command that got no sign of life. A contact that opens in the middle of a read leaves
// the chip waiting for data. If the contact then closes as a write begins, the chip can store that at the address of the read.
func (v view) beforeWrite(ctx context.Context) error {
	if !v.unanswered || !v.canCheckContact() {
		return nil
	}
	return v.checkContact(ctx)
}

// erasesWitness returns the place in a run at which writing it would, or might through a wrap, erase the witness.
func (v view) erasesWitness(r change.Run) (place int, erases bool) {
	if v.witness.width != v.width {
		return 0, false
	}
	size := v.certainSize()
	place = (v.witness.address%size - r.Address%size + size) % size
	return place, place < len(r.Data) && !pullsLow(r.Data[place])
}

// replaceWitness looks for another witness just before and after a run. It keeps the old one if there is none.
func (v view) replaceWitness(ctx context.Context, r change.Run) error {
	old := v.witness
	for _, near := range [][2]int{{max(r.Address-window, 0), r.Address}, {r.End(), min(r.End()+window, v.certainSize())}} {
		if near[0] >= near[1] || v.witness != old {
			continue
		}
		data, err := v.readTwice(ctx, near[0], near[1]-near[0])
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(data, pullsLow); i >= 0 {
			v.witness.address = near[0] + i
		}
	}
	return nil
}
