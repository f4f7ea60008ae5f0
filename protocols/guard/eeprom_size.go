package guard

import (
	"bytes"
	"context"
	"errors"

	"ifdmct/protocols/memcard"
)

// SizeBasis is what a card's size rests on. Reading can prove that an I2C chip
// is not smaller than some size, but seldom that it is not larger.
type SizeBasis uint8

// The bases.
const (
	SizeProven   SizeBasis = iota // the chip's type, or its refusal of higher addresses
	SizeInHeader                  // the card's header states it
	SizeDeclared                  // an application has stated it
	SizeSampled                   // a few samples repeat from there; Card.Measure compares all
	SizeRepeats                   // all that can be addressed beyond it is a copy
)

func (e *eeprom) basis() SizeBasis {
	_, largest := e.bounds()
	switch size := e.size(); {
	case size == e.atMost, size == largest && size <= e.atLeast:
		return SizeProven
	case size == e.declared.Size:
		return SizeDeclared
	case size == e.period && e.compared:
		return SizeRepeats
	case size == e.period:
		return SizeSampled
	}
	return SizeInHeader
}

// measureFor measures the card before the first access that could wrap, and thoroughly before one is cut short.
func (e *eeprom) measureFor(ctx context.Context, end int) error {
	if end <= e.certainSize() || e.trusted {
		return nil
	}
	if err := e.measure(ctx); err != nil || end <= e.period {
		return err
	}
	return e.compareAll(ctx)
}

// compareAll tests a period that samples have suggested against every byte that can be addressed.
func (e *eeprom) compareAll(ctx context.Context) error {
	if e.period == 0 || e.compared || e.trusted {
		return nil
	}
	block, reach := 1<<(8*e.width()), e.reach()
	lower, err := e.readAs(ctx, e.width(), 0, e.period)
	if err != nil {
		return err
	}
	period := e.period
	for size := e.period; size < reach; size *= 2 {
		upper, err := e.readAs(ctx, e.width(), size, min(size, reach-size))
		if err != nil {
			return err
		}
		mayBeAbsent := size >= block && !e.terminal.ReportsAcknowledge() && uniform(upper, 0xFF)
		if !mayBeAbsent && !bytes.HasPrefix(lower, upper) {
			period = 2 * size
		}
		lower = append(lower, upper...)
	}
	e.atLeast, e.period, e.compared = max(e.atLeast, period), period, true
	if period >= min(block, reach) {
		e.period = 0
	}
	return nil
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
			e.atMost = address
			if address > first {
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
	witnesses := []run{{address: 0, data: first}}
	e.period, e.compared = 0, false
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
			return run{address: w.address + distance, data: data}, err
		}
	}
	return run{}, nil
}
