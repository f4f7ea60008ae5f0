// Package sdap drives I2C EEPROM cards (24Cxx chips). SDAP, the serial data access protocol, is the MKT's name for
// their bus.
//
// A [Chip] sends its commands through a [Bus], which is either a reader's firmware or a [PinBus]. Nothing here keeps a
// card from harm: package guard adds the safety rules.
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
	// A chip refuses its address while it programs. Polling gives up only when the longest write cycle is over and this
	// many polls have been made. So a stall of the host cannot make it give up early.
	minPolls = 25

	blindWait = 10 * time.Millisecond // programs that are known to work sleep this long after each page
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
	// Read sets the address, and reads after a repeated START. It should send no STOP in between: a chip with one
	// address byte that was sent two would then store the second as data. See SplitBus.
	Read(ctx context.Context, a Address, n int) ([]byte, error)
	// Write sends one page write.
	Write(ctx context.Context, a Address, data []byte) error
}

// BlindBus is a Bus that may not report a missing acknowledge. If the chip does not answer, such a bus loses a write
// silently, and returns FF from a read.
type BlindBus interface {
	Bus
	// ReportsAcknowledge is true once the bus has been seen to report a missing acknowledge.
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

// New returns a Chip for a card with one or two address bytes.
func New(bus Bus, addressBytes int) *Chip { return &Chip{bus: bus, addressBytes: addressBytes} }

// Read implements memcard.Chip.
func (c *Chip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return ReadBlocks(address, n, c.addressBytes, c.bus.MaxRead(), func(address, n int) ([]byte, error) {
		return c.bus.Read(ctx, At(address, c.addressBytes), n)
	})
}

// MaxRead returns the most bytes that Read can fetch in one transaction.
func (c *Chip) MaxRead() int { return c.bus.MaxRead() }

// ReadBlocks is like memcard.ReadChunks, but lets no piece cross the end of a block, where some chips wrap. A block is
// the memory that the address bytes reach: 256 bytes, or 64 KiB.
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

// Write implements memcard.Chip. It returns only when the write cycle is over, even if it fails.
func (c *Chip) Write(ctx context.Context, address int, data []byte) error {
	at := At(address, c.addressBytes)
	// An earlier write whose answer was lost may have started late, so the chip can still be busy.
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

// outlastCycle waits for one write cycle if err is not nil, and returns err. A failed write may have reached the chip,
// and a busy chip would read as FF, or seem to be absent.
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

// MayStopAfterAddress reports whether the bus may send a STOP after the address of a read. A read with two address
// bytes would then write to a chip that has only one.
func (c *Chip) MayStopAfterAddress() bool {
	split, ok := c.bus.(SplitBus)
	return ok && split.MayStopAfterAddress()
}

// StartsWriteCycle writes one byte, and reports whether the chip was busy afterwards. A slow host can miss the write
// cycle, so false proves nothing.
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

// waitOut waits for a write cycle on a bus that hides acknowledges. It sleeps for blindWait. If the data does not read
// back by then, it sleeps for the rest of the longest write cycle.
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

// firstLowByte returns the index of the first byte that is not FF, or -1. A busy chip reads as FF.
func firstLowByte(data []byte) int {
	return slices.IndexFunc(data, func(b byte) bool { return b != twice.Released })
}

// peek reads one byte from a chip that may be busy. For a busy chip it returns FF, whether or not the bus reports the
// missing acknowledge.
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
