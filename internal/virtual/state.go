package virtual

import (
	"fmt"
	"math/bits"

	"ifdmct/internal/virtual/chip"
)

// Secret gives access to a chip's error counter and code. Both point into the chip's store, so changing them changes the chip.
type Secret struct {
	Code     []byte
	MaxTries int

	counter  *byte
	fromHigh bool // the tries that are left are the counter's high bits
}

// Secret returns the card's counter and code, if it has them.
func (c *Card) Secret() (Secret, bool) {
	switch ch := c.Chip.(type) {
	case *chip.TwoWire:
		if ch.Security != nil {
			return Secret{counter: &ch.Security[0], Code: ch.Security[1:], MaxTries: 3}, true
		}
	case *chip.ThreeWire:
		if ch.HasCode {
			return Secret{counter: &ch.Memory[1021], Code: ch.Memory[1022:], MaxTries: 8}, true
		}
	case *chip.AT88SC102:
		return Secret{counter: &ch.Memory[0x0C], Code: ch.Memory[0x0A:0x0C], MaxTries: ch.MaxTries(), fromHigh: true}, true
	}
	return Secret{}, false
}

// Tries returns the tries left.
func (s Secret) Tries() int { return bits.OnesCount8(*s.counter & byte(1<<s.MaxTries-1)) }

// SetTries sets the number of tries left, from 0 to MaxTries.
func (s Secret) SetTries(n int) {
	*s.counter = byte(1<<n - 1)
	if s.fromHigh {
		*s.counter = 0xFF << (s.MaxTries - n)
	}
}

// IsOpen reports whether the chip has accepted its code since power-up.
func (c *Card) IsOpen() bool {
	lock, ok := c.Chip.(interface{ IsOpen() bool })
	return ok && lock.IsOpen()
}

func (c *Card) unitBytes() int {
	if ch, ok := c.Chip.(*chip.TwoWire); ok {
		return ch.UnitBytes
	}
	return 1
}

// Protectable returns how many of a memory card's bytes have a protection bit.
func (c *Card) Protectable() int { return len(c.Chip.Content().Locked) * c.unitBytes() }

// IsProtected reports whether a byte is protected. The address must be less than Protectable.
func (c *Card) IsProtected(address int) bool { return c.Chip.Content().Locked[address/c.unitBytes()] }

// Protect protects a byte, together with any other bytes of its data unit.
func (c *Card) Protect(address int) error {
	if address >= c.Protectable() {
		return fmt.Errorf("the %s can protect only its first %d bytes", c.Name, c.Protectable())
	}
	c.Chip.Content().Locked[address/c.unitBytes()] = true
	return nil
}
