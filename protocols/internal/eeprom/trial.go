package eeprom

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/refusal"
)

// A trial writes a single byte, to see where it lands. The first write to a chip starts with a trial, whatever reading
// has shown.

// trialValue returns the value for a trial to write, which is the argument wanted if possible. It never returns one of
// the values to avoid, nor FF, which a broken contact gives too.
func trialValue(wanted byte, avoid ...byte) byte {
	avoid = append(avoid, twice.Released)
	for _, value := range []byte{wanted, 0x00, 0x01} {
		if !slices.Contains(avoid, value) {
			return value
		}
	}
	return 0x02
}

// pair is a byte and its neighbour. A wide chip that is given half an address may show the expected value of one byte
// by chance, but is unlikely to show both.
type pair struct {
	address int // of the byte
	data    []byte
}

func (v view) readPair(ctx context.Context, address int) (pair, error) {
	data, err := v.readTwice(ctx, address&^1, 2)
	return pair{address: address, data: data}, err
}

func (p pair) own() byte       { return p.data[p.address&1] }
func (p pair) neighbour() byte { return p.data[p.address&1^1] }

// shows reports whether the byte now holds value, and its neighbour is unchanged.
func (v view) shows(ctx context.Context, before pair, value byte) (bool, error) {
	want := bytes.Clone(before.data)
	want[before.address&1] = value
	now, err := v.readPair(ctx, before.address)
	return bytes.Equal(now.data, want), err
}

// trial writes one byte of a write, and returns the value that it has left there.
//
// On a chip that is smaller than assumed, the byte would wrap to a lower address, and still read back. So trial watches
// the addresses to which it could wrap, and restores the byte there if it has changed.
func (v view) trial(ctx context.Context, address int, wanted byte) (byte, error) {
	mayBeNarrow := v.width == wide && !v.evidence.tookWrite
	if mayBeNarrow {
		if err := v.ruleOutNarrow(ctx, address); err != nil {
			return 0, err
		}
	}
	before, err := v.readPair(ctx, address)
	if err != nil {
		return 0, err
	}
	value := trialValue(wanted, before.own())
	mayBeNarrow = mayBeNarrow && v.evidence.width() != wide
	if mayBeNarrow {
		value = trialValue(wanted, before.own(), before.neighbour())
	}
	suspects, err := v.aliasesHolding(ctx, address, before.own())
	if err != nil {
		return 0, err
	}
	if err := v.send(ctx, address, value); err != nil {
		return 0, err
	}
	if mayBeNarrow {
		if err := v.undoIfNarrow(ctx, address, value); err != nil {
			return 0, err
		}
	}
	if err := v.undoIfWrapped(ctx, before, value, suspects); err != nil {
		return 0, err
	}
	if landed, err := v.shows(ctx, before, value); err != nil {
		return 0, err
	} else if !landed {
		return 0, fmt.Errorf("%w: byte %d", refusal.ErrNotWritten, address)
	}
	v.proveWidth(v.width)
	v.evidence.atLeast(v.width, 1<<bits.Len(uint(address)))
	v.evidence.tookWrite, v.evidence.page = true, max(v.evidence.page, 1)
	if g := v.sizeGuess(); g.period <= address {
		g.period = 0
	}
	v.noteSignOfLife(address, []byte{value})
	return value, nil
}

// aliasesHolding returns the chip sizes, largest first, at which address would wrap onto a byte that holds value.
func (v view) aliasesHolding(ctx context.Context, address int, value byte) ([]int, error) {
	var sizes []int
	for size := powerOfTwoIn(address); size >= v.certainSize(); size /= 2 {
		alias, err := v.readTwice(ctx, address%size, 1)
		if err != nil {
			return nil, err
		}
		if alias[0] == value {
			sizes = append(sizes, size)
		}
	}
	return sizes, nil
}

func (v view) undoIfWrapped(ctx context.Context, before pair, value byte, suspects []int) error {
	for _, size := range suspects {
		alias, err := v.readTwice(ctx, before.address%size, 1)
		if err != nil {
			return err
		}
		if alias[0] == value {
			v.proveWidth(v.width)
			v.evidence.atMost(v.width, size)
			return errors.Join(refusal.CheckRange(before.address, 1, size), v.restore(ctx, before))
		}
	}
	return nil
}

// restore undoes a trial. If that writes FF, it drops the witness, which may be the trial's own byte.
func (v view) restore(ctx context.Context, before pair) error {
	if !pullsLow(before.own()) {
		v.witness = witness{}
	}
	return v.send(ctx, before.address, before.own())
}

// undoIfNarrow is called after a wide trial. It checks that the chip was not narrow after all, and undoes the damage if
// it was.
//
// The chip has already ignored a narrow trial, but so would a narrow chip whose contact was broken at that time. A
// narrow chip has stored two bytes: the low address byte and the value. It then gives that value for any low address
// byte.
func (v view) undoIfNarrow(ctx context.Context, address int, value byte) error {
	neighbour, err := v.readTwice(ctx, address^1, 1)
	if err != nil || neighbour[0] != value {
		return err
	}
	v.proveWidth(narrow)
	high, chip := address>>8&0xFF, v.as(narrow)
	inPage := high&^(smallPage-1) | (high+1)&(smallPage-1)
	return errors.Join(errHasWidth(narrow), chip.send(ctx, high, v.guess.fill), chip.send(ctx, inPage, v.guess.fill))
}

// ruleOutNarrow fails with ErrConflict if the chip is narrow. It sends one address byte and one data byte. A narrow
// chip stores the data. A wide chip takes the two bytes for an address, and stores nothing.
func (c *Chip) ruleOutNarrow(ctx context.Context, near int) error {
	const smallest = 128
	address := near%smallest ^ 1 // avoid near itself, which may be a worn cell that has already failed a trial
	isBusy, err := c.showsWriteCycle(ctx, address)
	if isBusy {
		c.proveWidth(narrow)
		return errHasWidth(narrow)
	}
	if err != nil {
		return err
	}
	return c.tryAsNarrow(ctx, address, func(value byte) error { return c.as(narrow).send(ctx, address, value) })
}

// showsWriteCycle rewrites a byte with the value that it holds, by a narrow write. Only a narrow chip is busy
// afterwards. It reports whether the chip was seen to be busy twice.
//
// A host that stalls can miss the write cycle, and after a "no" the caller goes on to a trial that does change a byte.
// So it tries up to six times.
func (c *Chip) showsWriteCycle(ctx context.Context, address int) (bool, error) {
	const looks, needed = 6, 2
	chip, err := c.as(narrow).chip(ctx)
	prober, canProbe := chip.(interface {
		StartsWriteCycle(ctx context.Context, address int, value byte) (bool, error)
	})
	if err != nil || !canProbe || !c.terminal.ReportsAcknowledge() {
		return false, err
	}
	held, err := c.as(narrow).readPair(ctx, address)
	if err != nil {
		return false, unlessUnsteady(err)
	}
	cycles := 0
	for range looks {
		busy, err := prober.StartsWriteCycle(ctx, address, held.own())
		if err != nil {
			return false, err
		}
		if busy {
			cycles++
		}
		if cycles == needed {
			return true, nil
		}
	}
	return false, nil
}

// tryAsNarrow calls store, which may put a value at address if the chip is narrow. If the value is there afterwards,
// tryAsNarrow restores the byte and returns ErrConflict.
func (c *Chip) tryAsNarrow(ctx context.Context, address int, store func(value byte) error) error {
	v := c.as(narrow)
	before, err := v.readPair(ctx, address)
	if err != nil {
		return unlessUnsteady(err)
	}
	value := trialValue(^before.own(), before.own())
	if err := store(value); err != nil {
		return err
	}
	if landed, err := v.shows(ctx, before, value); !landed {
		return unlessUnsteady(err)
	}
	c.proveWidth(narrow)
	return errors.Join(errHasWidth(narrow), v.restore(ctx, before))
}

// unlessUnsteady drops twice.ErrUnsteady. That error is expected from a narrow read of a wide chip, which gives
// different data each time.
func unlessUnsteady(err error) error {
	if errors.Is(err, twice.ErrUnsteady) {
		return nil
	}
	return err
}
