package eeprom

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/memcard"
)

// The survey finds the address width by reading with one address byte. A narrow chip then gives the same data at an
// address every time. A wide chip takes that byte for half an address, and most wide chips then give reads that
// contradict each other.

const (
	window = 32         // bytes compared at a time
	stride = window - 4 // windows overlap, so that no change of value falls between two
)

// survey finds the address width. It leaves the width unknown if the card reads as one repeated value.
func (c *Chip) survey(ctx context.Context) error {
	const tries = 3
	for range tries {
		isSettled, err := c.surveyOnce(ctx)
		if err != nil {
			return err
		}
		c.evidence.answered = c.evidence.answered || c.terminal.ReportsAcknowledge()
		if isSettled {
			return nil
		}
	}
	c.guessWidth(wide) // every attempt has met data that it could not read again
	return nil
}

// surveyOnce makes one attempt. isSettled is false if it has met data that further reads do not confirm.
func (c *Chip) surveyOnce(ctx context.Context) (isSettled bool, err error) {
	// First read address 0 repeatedly: a wide chip moves on with each read, so this covers its first 256 bytes. Then
	// read rising addresses, which covers the first block of a narrow chip.
	addresses := make([]int, blockSize/window)
	for address := stride; address+window <= blockSize; address += stride {
		addresses = append(addresses, address)
	}
	var fill byte
	for i, address := range addresses {
		data, err := c.as(narrow).readOnce(ctx, address, window)
		if err != nil {
			return false, err
		}
		if i == 0 {
			fill = data[0]
		}
		if !twice.Uniform(data, fill) {
			return c.examine(ctx, change.Run{Address: address, Data: data})
		}
	}
	c.guess.fill = fill
	if !pullsLow(fill) {
		return c.sampleAsWide(ctx)
	}
	c.evidence.answered = true
	if !c.canCheckContact() && c.claim.width != wide {
		c.witness = witness{width: narrow}
	}
	return true, nil
}

// examine finds the width from seen, the first window that holds something other than the fill.
func (c *Chip) examine(ctx context.Context, seen change.Run) (isSettled bool, err error) {
	other := seen.Address + 1
	if seen.End() == blockSize {
		other = seen.Address - 1
	}
	if twice.Uniform(seen.Data, seen.Data[0]) && seen.Address > 0 {
		other = seen.Address - stride // the change of value lies between the two
	}
	width, agreed, err := c.compareWindows(ctx, seen, other)
	switch width {
	case wide:
		c.proveWidth(wide)
		err = c.view().seekWitness(ctx, 0, seen.Address<<8) // on most wide chips, seen came from one of these two addresses
	case narrow: // or a wide chip that takes the byte for its low address byte: see testNarrowLook
		c.guessWidth(narrow)
		c.guess.sample = seen.Address
		c.view().noteSignOfLife(seen.Address, agreed)
	}
	return width != 0, err
}

// compareWindows reads two overlapping windows in turn. If the reads keep contradicting each other, it returns wide. If
// they agree on data that varies, it returns narrow and the data of the first window. If they agree on one repeated
// value, or settle nothing, it returns 0.
func (c *Chip) compareWindows(ctx context.Context, first change.Run, other int) (width int, agreed []byte, err error) {
	const (
		// One wrong bit, or a contact that breaks and comes back once, makes up to five reads contradict earlier ones.
		conflictsNeeded  = 6
		agreementsNeeded = 3
		lap              = blockSize / window // reads after which a wide chip is back at the same data
		most             = 5 * lap
	)
	addresses := [2]int{other, first.Address}
	last, all := [2]change.Run{1: first}, []change.Run{first}
	conflicts, agreements := 0, 0
	for i := range most {
		now := change.Run{Address: addresses[i%2]}
		now.Data, err = c.as(narrow).readOnce(ctx, now.Address, window)
		if err != nil {
			return 0, nil, err
		}
		isNoise := looksLikeNoise(now, all)
		all = append(all, now)
		if isNoise {
			continue
		}
		if agreements++; contradict(now, last[0]) || contradict(now, last[1]) {
			conflicts, agreements = conflicts+1, 0
		}
		last[i%2] = now
		switch {
		case conflicts == conflictsNeeded:
			return wide, nil, nil
		case agreements >= agreementsNeeded && !twice.Uniform(last[1].Data, last[1].Data[0]) && timesSeen(last[1], all) > 1:
			return narrow, last[1].Data, nil
		case agreements > lap:
			return 0, nil, nil
		}
	}
	return 0, nil, nil
}

// contradict reports whether two reads differ where they overlap.
func contradict(a, b change.Run) bool {
	start, end := max(a.Address, b.Address), min(a.End(), b.End())
	return start < end && !bytes.Equal(a.Data[start-a.Address:end-a.Address], b.Data[start-b.Address:end-b.Address])
}

func timesSeen(r change.Run, reads []change.Run) (n int) {
	for _, other := range reads {
		if other.Address == r.Address && bytes.Equal(other.Data, r.Data) {
			n++
		}
	}
	return n
}

// looksLikeNoise reports whether r is new, but differs from an earlier read of the same address in only a byte or two.
// That suggests a wrong bit, so such a read counts only when it comes again.
func looksLikeNoise(r change.Run, earlier []change.Run) bool {
	const fewPlaces = 2
	return timesSeen(r, earlier) == 0 && slices.ContainsFunc(earlier, func(other change.Run) bool {
		differing := 0
		for _, run := range r.Differences(other.Data) {
			differing += len(run.Data)
		}
		return other.Address == r.Address && differing <= fewPlaces
	})
}

// sampleAsWide looks for a wide chip that answers half an address with FF, by making wide reads at two addresses.
//
// A narrow chip takes the second address byte for data, and an FRAM stores it. To make that harmless, the second byte
// is FF, which is what the whole first block has read as. Each sample is read with a single command, since a further
// command would send a different second byte. The first sample starts at 7FFF, so on a chip of up to 32 KiB it wraps
// into the header.
func (c *Chip) sampleAsWide(ctx context.Context) (isSettled bool, err error) {
	const longest = 128 // a narrow chip stays within its first block
	if splits, err := c.splitsAddress(ctx); splits || err != nil {
		return true, err
	}
	chip, err := c.as(wide).chip(ctx)
	if errors.Is(err, memcard.ErrUnsupported) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	n := window
	if limited, ok := chip.(interface{ MaxRead() int }); ok {
		n = min(limited.MaxRead(), longest)
	}
	for _, high := range []int{0x7F, 0x00} {
		read := func() ([]byte, error) { return orNothing(c.as(wide).readRaw(ctx, high<<8|twice.Released, n)) }
		data, err := read()
		if err == nil && !twice.Silent(data) {
			data, err = twice.Read(read, nil)
		}
		if err != nil {
			return false, err
		}
		if twice.Silent(data) {
			continue
		}
		// A narrow chip would give data too, if its contact was broken until now.
		asNarrow, err := c.as(narrow).readOnce(ctx, high, n+1)
		if err != nil || !twice.Silent(asNarrow) {
			return false, err
		}
		c.proveWidth(wide)
		c.view().noteSignOfLife(high<<8|twice.Released, data)
		break
	}
	return true, nil
}
