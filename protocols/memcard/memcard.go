// Package memcard is the seam between readers and synchronous memory cards:
// what a card says of itself, and what a reader must be able to do with it.
//
// Nothing here checks anything. Package guard adds the safety rules.
package memcard

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"time"
)

// LongestWriteCycle is how long an I2C chip may ignore the bus after a write. Datasheets give up to 20 ms.
const LongestWriteCycle = 25 * time.Millisecond

// Errors that a Terminal or a Chip returns.
var (
	// ErrUnsupported means that the card lacks the function, or the reader cannot carry it.
	ErrUnsupported = errors.New("not supported by this card and reader")
	// ErrNoAnswer means that the chip did not react, such as an I2C chip that gave no acknowledge.
	ErrNoAnswer = errors.New("the memory card did not answer")
	// ErrNoVerdict is the ErrNoAnswer of a presentation that has run to its end, but whose result makes no sense.
	ErrNoVerdict = fmt.Errorf("%w: its error counter does not show that it has judged the code", ErrNoAnswer)
)

// Terminal is one slot of a reader that can drive memory cards.
type Terminal interface {
	// Reset powers the card from cold, which ends any verification, and returns
	// its answer to a synchronous reset: NoHeader if it gave none.
	Reset(ctx context.Context) (Header, error)

	// Chip returns the commands of the powered card, taken to be of type t.
	// A change of bus or of address width may power the card down and up.
	// Chips returned earlier must not be used again.
	Chip(ctx context.Context, t Type) (Chip, error)

	// ReportsAcknowledge is false for a reader that returns FF bytes, rather
	// than an error, when an I2C chip does not answer.
	ReportsAcknowledge() bool
}

// Chip gives a card's commands. Addresses count bytes. A card that refuses a
// change gives no sign of it, so callers read back.
type Chip interface {
	Read(ctx context.Context, address, n int) ([]byte, error)
	// Write programs data and waits until the chip is done. On I2C it is one page write.
	Write(ctx context.Context, address int, data []byte) error
}

// SecureChip is a 2-wire or 3-wire chip.
type SecureChip interface {
	Chip

	// Protection reports which of n bytes are locked.
	Protection(ctx context.Context, address, n int) ([]bool, error)
	// Protect locks each byte for good, if the card holds the value in data.
	Protect(ctx context.Context, address int, data []byte) error

	// Security reads the error counter and the code.
	Security(ctx context.Context) (Security, error)
	// Present spends one try on code, given the present counter, and returns the
	// counter afterwards: full if the code was right. It repeats no step.
	Present(ctx context.Context, counter Counter, code []byte) (Counter, error)
	// SetCode replaces the code of a verified card.
	SetCode(ctx context.Context, code []byte) error

	// Raw sends one bus command, and returns the first unit of what it reads, if anything.
	Raw(ctx context.Context, command [3]byte) ([]byte, error)
}

// SerialChip is an AT88SC102 on a reader that can verify it.
type SerialChip interface {
	Chip
	// PresentCode spends one try on code. The counter is full again if it was right.
	PresentCode(ctx context.Context, code []byte) error
}

// Security is the content of a card's security memory.
type Security struct {
	Counter Counter
	Code    []byte // zeros until the card is verified
}

// Counter is an error counter: one set bit for each try that is left.
type Counter uint8

// Tries returns the number of tries left.
func (c Counter) Tries() int { return bits.OnesCount8(uint8(c)) }

// Spend returns c with its highest set bit cleared.
func (c Counter) Spend() Counter {
	if c == 0 {
		return 0
	}
	return c &^ (1 << (bits.Len8(uint8(c)) - 1))
}

// Verdict returns the counter that a presentation of code left behind. A
// counter that is full while the code stays hidden was never written, so the
// chip has compared nothing: that is ErrNoVerdict, not a success.
func (s Security) Verdict(full Counter, code []byte) (Counter, error) {
	if s.Counter&^full != 0 || (s.Counter == full && string(s.Code) != string(code)) {
		return 0, ErrNoVerdict
	}
	return s.Counter, nil
}

// ReadChunks reads n bytes in pieces of at most limit.
func ReadChunks[T any](address, n, limit int, read func(address, n int) ([]T, error)) ([]T, error) {
	all := make([]T, 0, n)
	for len(all) < n {
		want := min(n-len(all), limit)
		piece, err := read(address+len(all), want)
		if err != nil {
			return nil, err
		}
		if len(piece) < want {
			return nil, errors.New("the reader returned fewer bytes than it was asked for")
		}
		all = append(all, piece[:want]...) // some readers append bytes of their own
	}
	return all, nil
}

// Locked unpacks n protection bits from bit first on: low bit first, 0 for a locked byte.
// Bytes beyond the bitmap cannot be locked.
func Locked(bitmap []byte, first, n int) []bool {
	locked := make([]bool, n)
	for i := range locked {
		bit := first + i
		locked[i] = bit/8 < len(bitmap) && bitmap[bit/8]>>(bit%8)&1 == 0
	}
	return locked
}

// Bitmap is the reverse of Locked. Spare bits are 1.
func Bitmap(locked []bool) []byte {
	bitmap := make([]byte, (len(locked)+7)/8)
	for i := range bitmap {
		bitmap[i] = 0xFF
	}
	for i, isLocked := range locked {
		if isLocked {
			bitmap[i/8] &^= 1 << (i % 8)
		}
	}
	return bitmap
}
