// Package sdap drives I2C EEPROM cards (the serial data access protocol, 24Cxx
// chips) and makes their signals on the pins.
package sdap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

const (
	// A chip refuses its address while it programs. Polling ends only after the longest
	// write cycle and this many polls, so a stalled host cannot cut it short.
	minPolls = 25

	blindWait = 10 * time.Millisecond // what working programs sleep after a page
)

// Address selects a byte on the bus.
type Address struct {
	Block uint8  // the three address bits in the device byte
	Word  uint16 // sent after the device byte
	Wide  bool   // Word takes two bytes
}

// At returns the bus address of a byte, on a chip with one or two address bytes.
func At(address, addressBytes int) Address {
	if addressBytes == 2 {
		return Address{Block: uint8(address >> 16 & 7), Word: uint16(address), Wide: true}
	}
	return Address{Block: uint8(address >> 8 & 7), Word: uint16(address & 0xFF)}
}

// Bytes returns the device byte for writing, then the word address.
func (a Address) Bytes() []byte {
	if a.Wide {
		return []byte{0xA0 | a.Block<<1, byte(a.Word >> 8), byte(a.Word)}
	}
	return []byte{0xA0 | a.Block<<1, byte(a.Word)}
}

// Bus carries transactions to a card. A missing acknowledge is memcard.ErrNoAnswer.
type Bus interface {
	// MaxRead is the most bytes that one Read can return.
	MaxRead() int
	// Read sets the address and reads after a repeated START. With a STOP in
	// between, a chip with one address byte would store the second one as data.
	Read(ctx context.Context, a Address, n int) ([]byte, error)
	// Write sends one page write.
	Write(ctx context.Context, a Address, data []byte) error
}

// BlindBus is a Bus that may not report a missing acknowledge: it then drops a write, and reads FF.
type BlindBus interface {
	Bus
	// ReportsAcknowledge is true once the bus has been seen to report one.
	ReportsAcknowledge() bool
}

// SplitBus is a Bus whose Read sets the address in a transaction of its own, which may end with a STOP.
type SplitBus interface {
	Bus
	MayStopAfterAddress() bool
}

// Chip is an I2C card on a Bus. It implements memcard.Chip.
type Chip struct {
	bus          Bus
	addressBytes int
}

// New returns the commands of a card with one or two address bytes.
func New(bus Bus, addressBytes int) *Chip { return &Chip{bus: bus, addressBytes: addressBytes} }

// Read implements memcard.Chip.
func (c *Chip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return ReadBlocks(address, n, c.addressBytes, c.bus.MaxRead(), func(address, n int) ([]byte, error) {
		return c.bus.Read(ctx, At(address, c.addressBytes), n)
	})
}

// MaxRead returns the most bytes that Read takes from the chip with one address.
func (c *Chip) MaxRead() int { return c.bus.MaxRead() }

// ReadBlocks is memcard.ReadChunks with no piece across a block boundary, where some chips wrap.
func ReadBlocks(address, n, addressBytes, limit int, read func(address, n int) ([]byte, error)) ([]byte, error) {
	block := 1 << (8 * addressBytes)
	data := make([]byte, 0, n)
	for len(data) < n {
		at := address + len(data)
		piece, err := memcard.ReadChunks(at, min(n-len(data), block-at%block), limit, read)
		if err != nil {
			return nil, err
		}
		data = append(data, piece...)
	}
	return data, nil
}

// Write implements memcard.Chip. It returns when the write cycle is over, also if it fails.
func (c *Chip) Write(ctx context.Context, address int, data []byte) error {
	at := At(address, c.addressBytes)
	// A write whose answer was lost may start late, so this one can meet a busy chip too.
	if err := poll(func() error { return c.bus.Write(ctx, at, data) }); err != nil {
		return outlastCycle(err)
	}
	if c.isBlind() {
		return outlastCycle(c.waitOut(ctx, address, data))
	}
	_, err := c.awaitCycle(ctx, at)
	return err
}

func (c *Chip) isBlind() bool {
	blind, ok := c.bus.(BlindBus)
	return ok && !blind.ReportsAcknowledge()
}

// outlastCycle waits after a failed write, which may have reached the chip. A busy one would read as FF, or as absent.
func outlastCycle(err error) error {
	if err != nil {
		time.Sleep(memcard.LongestWriteCycle)
	}
	return err
}

// awaitCycle polls after a write until the chip answers, and reports whether it was busy at first.
func (c *Chip) awaitCycle(ctx context.Context, at Address) (wasBusy bool, err error) {
	polls := 0
	err = poll(func() error {
		polls++
		_, err := c.bus.Read(ctx, at, 1)
		return err
	})
	if errors.Is(err, memcard.ErrNoAnswer) {
		return true, err // the polling itself has outlasted the cycle
	}
	return polls > 1, outlastCycle(err)
}

// MayStopAfterAddress reports that a read with two address bytes might write to a chip with one.
func (c *Chip) MayStopAfterAddress() bool {
	split, ok := c.bus.(SplitBus)
	return ok && split.MayStopAfterAddress()
}

// StartsWriteCycle writes one byte, and reports whether the chip then refused its address. A slow host can miss that.
func (c *Chip) StartsWriteCycle(ctx context.Context, address int, value byte) (bool, error) {
	at, write := At(address, c.addressBytes), c.bus.Write
	if b, ok := c.bus.(PinBus); ok {
		write = b.writeWithoutPause
	}
	if err := poll(func() error { return write(ctx, at, []byte{value}) }); err != nil {
		return false, outlastCycle(err)
	}
	return c.awaitCycle(ctx, at)
}

// waitOut sleeps through the usual write cycle. Unless the data then shows, it sleeps through the longest.
func (c *Chip) waitOut(ctx context.Context, address int, data []byte) error {
	time.Sleep(blindWait)
	if i := firstLowByte(data); i >= 0 {
		if now, err := c.peek(ctx, address+i); now == data[i] || err != nil {
			return err
		}
	}
	time.Sleep(memcard.LongestWriteCycle - blindWait)
	return nil
}

// firstLowByte returns the index of the first byte that a busy chip could not seem to give, or -1.
func firstLowByte(data []byte) int {
	return slices.IndexFunc(data, func(b byte) bool { return b != twice.Released })
}

// peek reads one byte of a chip that may be busy. That gives FF, whether or not the bus reports the missing acknowledge.
func (c *Chip) peek(ctx context.Context, address int) (byte, error) {
	data, err := c.bus.Read(ctx, At(address, c.addressBytes), 1)
	if errors.Is(err, memcard.ErrNoAnswer) {
		return twice.Released, nil
	}
	if len(data) == 0 {
		return twice.Released, err
	}
	return data[0], err
}

func poll(try func() error) error {
	deadline := time.Now().Add(memcard.LongestWriteCycle)
	for polls := 1; ; polls++ {
		err := try()
		if !errors.Is(err, memcard.ErrNoAnswer) {
			return err
		}
		if polls >= minPolls && time.Now().After(deadline) {
			return fmt.Errorf("no acknowledge within %v: %w", memcard.LongestWriteCycle, err)
		}
	}
}
