package ifdhandler

import (
	"errors"
	"fmt"

	"ifdmct/internal/driver/overlay"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
)

// hasShownItself reports whether a card has answered as a memory chip. A card that has not may be a processor card that
// was mute.
func hasShownItself(memory *guard.Card) bool {
	return memory.Type().Bus != memcard.UnknownBus && !hasIdleLine(memory)
}

// hasIdleLine reports whether the card has read like an I/O line that stays high or low. Any I2C card that reads as one
// repeated value counts too.
func hasIdleLine(memory *guard.Card) bool {
	return memory.IsSilent() || memory.Header() == memcard.Header{} || isBlankI2C(memory.Type())
}

// isBlankI2C reports whether t is an I2C chip whose address width is unknown, because it has read as one repeated
// value, usually FF. There may be no chip at all.
func isBlankI2C(t memcard.Type) bool { return t.Bus == memcard.I2C && t.AddressBytes == 0 }

// detect finds out what kind of card this is. It tries an asynchronous reset, then a synchronous reset, then I2C
// without a reset. That is the order in clause 4 of the MCT specification.
func (c *card) detect() error {
	hardware, config := c.slot.hardware, c.slot.device.config
	if hardware.Processor == nil {
		return c.detectMemory()
	}
	if c.processor == nil {
		c.processor = processor.New(sameProcessor{Port: hardware.Processor, card: c}, processor.Options{Strict: config.StrictMCT, BusyLimit: config.BusyLimit, Voltage: config.Voltage})
	}
	answer, err := c.processor.Reset(c.ctx)
	switch {
	case hardware.Memory == nil && errors.Is(err, processor.ErrMute):
		return fmt.Errorf("%w; if it is a memory card, this reader has no known way to use it", err)
	case hardware.Memory == nil:
	case err == nil:
		header, isMemory, err := hardware.Memory.Recognise(c.ctx, answer)
		if err != nil {
			return err
		}
		if class := c.processor.Class(); isMemory && class != 0 && class != atr.ClassA {
			return c.detectMemory() // start again at 5 V, which a memory card needs for writing
		}
		if isMemory {
			return c.identify(header)
		}
	case processor.Failed(err) && hardware.Memory.NeedsAsking():
		c.gaveATR = c.gaveATR || errors.Is(err, processor.ErrGarbled)
		return c.detectMemory()
	}
	c.atr, c.memory, c.gaveATR = answer, nil, c.gaveATR || err == nil
	return err
}

func (c *card) detectMemory() error {
	var err error
	if c.memory != nil {
		err = c.restartMemory()
	} else {
		var header memcard.Header
		if header, err = c.terminal().Reset(c.ctx); err == nil {
			err = c.identify(header)
		}
	}
	switch {
	case errors.Is(err, overlay.ErrMissing):
		return fmt.Errorf("the card gives no ATR, and may be upside down. If it is a memory card: %w", err)
	case err != nil:
		return fmt.Errorf("the card gives no ATR: %w", err)
	}
	return nil
}

// terminal returns the slot's memory-card terminal, wrapped so that it checks for a swap before it restarts the card.
func (c *card) terminal() memcard.Terminal {
	return &sameMemory{Terminal: c.slot.hardware.Memory, card: c}
}

// identify sets the card up as a memory card that has given this header.
func (c *card) identify(header memcard.Header) (err error) {
	if c.memory != nil {
		return c.restartMemory()
	}
	options := guard.Options{Type: c.forced, HeaderWrites: c.slot.device.config.HeaderWrites}
	c.memory, err = guard.Identify(c.ctx, c.terminal(), header, options)
	if err != nil {
		c.forced = memcard.Type{} // a wrong forced type must not stop the card from being detected next time
		return err
	}
	return c.acceptMemory()
}

// restartMemory restarts a card that has not yet answered as a memory chip. It keeps what a program has declared about
// the card, such as its type.
func (c *card) restartMemory() error {
	if err := c.memory.Restart(c.ctx); err != nil {
		return err
	}
	return c.acceptMemory()
}

// acceptMemory settles that the card is a memory card. It refuses a card that answered like a processor card before and
// is now silent, because that card would be mistaken for a blank I2C card.
func (c *card) acceptMemory() error {
	if c.gaveATR && c.forced.Bus == memcard.UnknownBus && hasIdleLine(c.memory) {
		return fmt.Errorf("%w, though it has answered like a processor card before", processor.ErrMute)
	}
	c.processor = nil
	return nil
}
