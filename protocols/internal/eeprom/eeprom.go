// Package eeprom holds all that is known about an I2C card, and reads and writes the card accordingly.
//
// An I2C chip cannot be asked its address width, size or page size. If any of these is wrong, a write lands at the
// wrong address. So the package keeps three kinds of knowledge apart:
//   - Evidence is what the chip has proven, by a write or by reads that agree.
//   - A claim is what the user or the card's header has stated.
//   - A guess is what samples suggest. Nothing that could harm a card rests on a guess alone.
//
// The comments use these terms:
//   - A narrow chip takes one address byte, and a wide chip takes two. A narrow or wide read sends that many.
//   - Half an address is what a wide chip gets from a narrow read.
//   - A block is the memory that the address bytes reach. The device byte selects the block.
//   - A window is the 32 bytes that are read and compared at a time.
//   - The fill is the value of a card that reads as one repeated byte, as a blank card does.
//   - A witness is a byte that is known not to be FF. Reading it shows that the contact is good.
//   - A card has a narrow look if it reads like a narrow chip. Some wide chips do that too.
//
// These methods of finding out are this project's own, and have been tried only on virtual chips.
package eeprom

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
)

var errWidthUnknown = fmt.Errorf("%w: a blank I2C card does not show its address width", refusal.ErrUnknownType)

func errHasWidth(width int) error {
	return fmt.Errorf("%w: its address width, in bytes, is %d", refusal.ErrConflict, width)
}

// Chip is one I2C card. It is not safe for concurrent use.
type Chip struct {
	terminal memcard.Terminal

	evidence evidence
	claim    claim
	guess    guess
	witness  witness
	// unanswered is true if the last command got no sign of life. See beforeWrite.
	unanswered bool

	hints     change.Known // what programs have read since the last power-up
	comparing *comparison  // the comparison that MeasureStep has under way, or nil
}

// Open surveys the card, by reading only. It returns memcard.ErrNoAnswer if the reader can tell that no chip is there.
func Open(ctx context.Context, terminal memcard.Terminal) (*Chip, error) {
	c := &Chip{terminal: terminal}
	c.startAfresh()
	if err := c.survey(ctx); err != nil {
		return nil, err
	}
	return c, c.readHeader(ctx)
}

// Restart is called after a power-up. It surveys the card again if the card was silent, or no longer shows its witness.
func (c *Chip) Restart(ctx context.Context) error {
	c.comparing, c.hints = nil, nil
	if c.witness.width != 0 {
		if err := c.view().checkContact(ctx); errors.Is(err, refusal.ErrNoContact) {
			c.startAfresh()
		} else if err != nil {
			return err
		}
	}
	if c.IsSilent() {
		if err := c.survey(ctx); err != nil {
			return err
		}
	}
	return c.readHeader(ctx)
}

// IsSilent reports whether the card has given no sign of life. It may then be blank, dead or the wrong way up.
func (c *Chip) IsSilent() bool { return !c.evidence.answered }

// CheckContact fails if a card that is known to give a sign of life no longer gives it.
func (c *Chip) CheckContact(ctx context.Context) error { return c.view().checkContact(ctx) }

// Header returns the card's own header, or else memcard.I2CHeader.
func (c *Chip) Header() memcard.Header { return c.claim.header }

// readHeader reads the header from the chip's first four bytes. An I2C chip gives no answer to reset, but may store one
// there (MCT 7.1.5).
func (c *Chip) readHeader(ctx context.Context) error {
	if c.claim.header != memcard.I2CHeader { // the old header's size has limited the measuring, and may have changed
		c.forgetMeasuring()
	}
	c.claim.header = memcard.I2CHeader
	if c.shownWidth() == 0 {
		return nil
	}
	first, err := c.view().readTwice(ctx, 0, len(c.claim.header))
	if errors.Is(err, memcard.ErrUnsupported) {
		return nil // the reader cannot drive this chip, and each command will report that
	}
	if err != nil {
		return err
	}
	if h := memcard.Header(first); h.DescribesEEPROM() {
		c.claim.header = h
	}
	return nil
}

// HasHeader reports whether bytes 0 to 3 are a header now. answer is what the card sent at its last reset.
func (c *Chip) HasHeader(ctx context.Context, answer memcard.Header) (bool, error) {
	if c.shownWidth() == 0 {
		return false, nil
	}
	return c.view().hasHeader(ctx, answer)
}

func (v view) hasHeader(ctx context.Context, answer memcard.Header) (bool, error) {
	first, err := v.readTwice(ctx, 0, len(answer))
	if errors.Is(err, memcard.ErrUnsupported) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	h := memcard.Header(first)
	unfinished := h != v.claim.header && h[3] == 0xFF // a program may be writing a new header a byte at a time, and H4 is still to come
	return (h.DescribesEEPROM() && !unfinished) || (h == answer && h.Bus() == memcard.I2C), nil
}

// Declare records the address width, size and page of t as a claim, where they are not 0. A new address width drops
// what was declared before.
func (c *Chip) Declare(ctx context.Context, t memcard.Type, forced bool) error {
	if t.AddressBytes != 0 {
		if err := c.declareWidth(ctx, t.AddressBytes); err != nil {
			return err
		}
	}
	if t.Size != 0 {
		if t.Size > c.view().reach() {
			c.forgetMeasuring()
		}
		c.claim.size, c.claim.forced = t.Size, forced
	}
	if t.Page != 0 {
		c.claim.page = t.Page
	}
	return nil
}

func (c *Chip) declareWidth(ctx context.Context, width int) error {
	if shown := c.shownWidth(); shown != 0 && shown != width {
		if err := c.reconsiderWidth(ctx, width); err != nil {
			return err
		}
	}
	if _, err := c.as(width).chip(ctx); err != nil {
		return err
	}
	if width != c.width() {
		if c.claim.width != 0 && c.witness.width == c.claim.width { // a witness that was read with the old width means nothing with the new one
			c.witness, c.evidence.answered = witness{}, c.guess.fill != twice.Released
		}
		c.claim.withdraw()
		c.forgetMeasuring()
	}
	c.claim.width = width
	return nil
}

// Read reads n bytes once.
func (c *Chip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return c.read(ctx, address, n, view.readPlain)
}

// ReadTwice reads n bytes until two reads agree.
func (c *Chip) ReadTwice(ctx context.Context, address, n int) ([]byte, error) {
	return c.read(ctx, address, n, view.readTwice)
}

type readMethod func(v view, ctx context.Context, address, n int) ([]byte, error)

func (c *Chip) read(ctx context.Context, address, n int, method readMethod) ([]byte, error) {
	// While the card has shown no width, the survey has found only the fill in its first block. A read that finds
	// anything else there is a surprise, and the survey must be repeated.
	attempt := func() (data []byte, isSurprise bool, err error) {
		v, err := c.checkRange(ctx, address, n)
		if err != nil || n == 0 {
			return []byte{}, false, err
		}
		data, err = method(v, ctx, address, n)
		if err == nil && c.width() != 0 {
			c.hints.Note(change.Run{Address: address, Data: data})
		}
		wasFill := c.shownWidth() == 0 && v.width == narrow && address+n <= blockSize
		return data, wasFill && (errors.Is(err, twice.ErrUnsteady) || !twice.Uniform(data, c.guess.fill)), err
	}
	data, isSurprise, err := attempt()
	if !isSurprise {
		return data, err
	}
	claimed := c.claim.width
	if err := c.survey(ctx); err != nil {
		return nil, err
	}
	if c.shownWidth() == 0 {
		if data, isSurprise, err = attempt(); !isSurprise {
			return data, err
		}
		c.guessWidth(wide) // twice a narrow read has found data that the survey did not, as happens with a wide chip
	}
	if claimed != 0 && c.width() != claimed {
		return nil, errHasWidth(c.width())
	}
	data, _, err = attempt()
	return data, err
}

// checkRange returns the view through which the range can be read.
func (c *Chip) checkRange(ctx context.Context, address, n int) (view, error) {
	if c.width() == 0 && address+n > blockSize {
		return view{}, errWidthUnknown
	}
	if err := c.MeasureFor(ctx, address+n); err != nil {
		return view{}, err
	}
	return c.view(), refusal.CheckRange(address, n, c.Type().Size)
}

// RawRead reads with the given address width. No safety rule applies.
func (c *Chip) RawRead(ctx context.Context, width, address, n int) ([]byte, error) {
	return c.as(width).readRaw(ctx, address, n)
}

// RawWrite sends one page write with the given address width. No safety rule applies.
func (c *Chip) RawWrite(ctx context.Context, width, address int, data []byte) error {
	chip, err := c.as(width).chip(ctx)
	if err != nil {
		return err
	}
	c.witness = witness{}
	c.forgetMeasuring()
	if err := chip.Write(ctx, address, data); err != nil || c.shownWidth() != 0 {
		return err
	}
	return c.survey(ctx)
}
