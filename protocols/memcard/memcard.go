// Package memcard defines the interface between readers and synchronous memory cards. [Header] and [Type] describe a
// card. [Terminal] and [Chip] are what you implement for a reader, so that it can drive such cards.
//
// Nothing here keeps a card from harm. Package guard adds the safety rules.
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
	// ErrUnsupported means that the card lacks the function, or that the reader cannot send the command.
	ErrUnsupported = errors.New("not supported by this card and reader")
	// ErrNoAnswer means that the chip did not react, such as an I2C chip that gave no acknowledge.
	ErrNoAnswer = errors.New("the memory card did not answer")
	// ErrNoVerdict means that a code was presented in full, but the error counter shows neither success nor failure. It
	// wraps ErrNoAnswer.
	ErrNoVerdict = fmt.Errorf("%w: its error counter does not show that it has judged the code", ErrNoAnswer)
)

// Terminal is one slot of a reader that can drive memory cards.
type Terminal interface {
	// Reset powers the card down and up, which closes it, and returns its answer to a synchronous reset. It returns
	// NoHeader if the card gave no answer.
	Reset(ctx context.Context) (Header, error)

	// Chip returns a Chip that drives the powered card as type t. A change of bus or of address width may power the
	// card down and up. Chips that were returned earlier must not be used again.
	Chip(ctx context.Context, t Type) (Chip, error)

	// ReportsAcknowledge is false for a reader that returns FF bytes, rather
	// than an error, when an I2C chip does not answer.
	ReportsAcknowledge() bool
}

// Chip reads and writes a card. Addresses count bytes. A card that refuses a write gives no sign of that, so callers
// must read the data back.
type Chip interface {
	Read(ctx context.Context, address, n int) ([]byte, error)
	// Write programs data and waits until the chip is done. On I2C it is one page write.
	Write(ctx context.Context, address int, data []byte) error
}

// SecureChip is a 2-wire or 3-wire chip.
type SecureChip interface {
	Chip

	// Protection reports which of n bytes are protected.
	Protection(ctx context.Context, address, n int) ([]bool, error)
	// Protect makes bytes read-only for good. It protects only those that already hold the value that data gives for
	// them.
	Protect(ctx context.Context, address int, data []byte) error

	// Security reads the error counter and the code.
	Security(ctx context.Context) (Security, error)
	// Present spends one try on code. counter must be the card's current error counter. Present returns the counter
	// afterwards, which is full if the code was right. It must not repeat any step, since that could cost another try.
	Present(ctx context.Context, counter Counter, code []byte) (Counter, error)
	// SetCode replaces the code of an open card.
	SetCode(ctx context.Context, code []byte) error

	// Raw sends one bus command. For a read, it returns the first data unit, or the whole of a 2-wire card's protection
	// or security memory.
	Raw(ctx context.Context, command [3]byte) ([]byte, error)
}

// SerialChip is an AT88SC102 in a reader that can present its code.
type SerialChip interface {
	Chip
	// PresentCode spends one try on code. The counter is full again if it was right.
	PresentCode(ctx context.Context, code []byte) error
}

// Security is the content of a card's security memory.
type Security struct {
	Counter Counter
	Code    []byte // zeros until the card is open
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

// Verdict returns the error counter in s, which was read after code was presented. full is the value of a full counter.
//
// If the counter is full but the card does not show the code, no try was spent, so the chip has compared nothing.
// Verdict then returns ErrNoVerdict. It does so too for a counter that has more bits than full.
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

// Locked unpacks n protection bits from a bitmap, starting at bit first, and reports for each whether its byte is
// protected. The bitmap has the lowest bit first, and 0 for a protected byte. Bytes beyond the bitmap count as
// unprotected.
func Locked(bitmap []byte, first, n int) []bool {
	protected := make([]bool, n)
	for i := range protected {
		bit := first + i
		protected[i] = bit/8 < len(bitmap) && bitmap[bit/8]>>(bit%8)&1 == 0
	}
	return protected
}

// Bitmap is the reverse of Locked. Spare bits are 1.
func Bitmap(protected []bool) []byte {
	bitmap := make([]byte, (len(protected)+7)/8)
	for i := range bitmap {
		bitmap[i] = 0xFF
	}
	for i, isProtected := range protected {
		if isProtected {
			bitmap[i/8] &^= 1 << (i % 8)
		}
	}
	return bitmap
}
