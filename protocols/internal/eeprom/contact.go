package eeprom

import (
	"context"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
)

// witness is the place of a byte that is known not to be FF. On a reader that hides acknowledges, erased data and a
// broken contact both read as FF, and only reading the witness tells them apart. The zero value means that there is no
// witness.
type witness struct{ width, address int }

func pullsLow(b byte) bool { return b != twice.Released }

func (c *Chip) canCheckContact() bool { return c.witness.width != 0 || c.terminal.ReportsAcknowledge() }

// noteSignOfLife records that the card has answered, if data holds a byte that is not FF. That byte becomes the witness
// if one is needed. Two reads must have agreed on data.
func (v view) noteSignOfLife(address int, data []byte) {
	i := slices.IndexFunc(data, pullsLow)
	if i < 0 {
		return
	}
	if v.IsSilent() {
		v.evidence.answered = true
		v.forgetMeasuring() // the contact may have been broken until now
	}
	if !v.canCheckContact() && v.width == v.Chip.width() {
		v.witness = witness{width: v.width, address: address + i}
	}
}

// seekWitness looks for a witness from each of the given addresses on, for 256 bytes and one window more. If it finds
// none, the card counts as silent, since its contact may have broken.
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

// checkContact fails unless the witness reads as something other than FF. If there is no witness, the chip must
// acknowledge address 0. It tries twice, to allow for one wrong read.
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

// beforeWrite checks the contact if the previous command got no sign of life.
//
// A contact that breaks in the middle of a read leaves the chip waiting for data. If the contact then comes back as a
// write begins, the chip can store the bytes of that command at the address of the read.
func (v view) beforeWrite(ctx context.Context) error {
	if !v.unanswered || !v.canCheckContact() {
		return nil
	}
	return v.checkContact(ctx)
}

// erasesWitness reports whether writing r would set the witness to FF, or might do so if the address wraps. place is
// the index of that byte in r.Data.
func (v view) erasesWitness(r change.Run) (place int, erases bool) {
	if v.witness.width != v.width {
		return 0, false
	}
	size := v.certainSize()
	place = (v.witness.address%size - r.Address%size + size) % size
	return place, place < len(r.Data) && !pullsLow(r.Data[place])
}

// replaceWitness looks for another witness just before and just after r. It keeps the old witness if it finds no other.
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
