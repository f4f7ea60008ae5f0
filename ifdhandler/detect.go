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

// hasShownItself reports a card that has answered as a memory chip. Any other may be a processor card that was mute.
func hasShownItself(memory *guard.Card) bool {
	return memory.Type().Bus != memcard.UnknownBus && !hasIdleLine(memory)
}

// hasIdleLine reports a card whose I/O has stayed at one level, high or low.
func hasIdleLine(memory *guard.Card) bool {
	return memory.IsSilent() || memory.Header() == memcard.Header{} || isBlankI2C(memory.Type())
}

// isBlankI2C reports an I2C chip that has read as nothing but FF, and so has shown no address width. It may be no chip at all.
func isBlankI2C(t memcard.Type) bool { return t.Bus == memcard.I2C && t.AddressBytes == 0 }

// detect follows the MCT's order (clause 4): asynchronous reset, synchronous reset, I2C without reset.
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
			return c.detectMemory() // at the 5 V that it needs to program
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

func (c *card) terminal() memcard.Terminal {
	return &sameMemory{Terminal: c.slot.hardware.Memory, card: c}
}

func (c *card) identify(header memcard.Header) (err error) {
	if c.memory != nil {
		return c.restartMemory()
	}
	options := guard.Options{Type: c.forced, HeaderWrites: c.slot.device.config.HeaderWrites}
	c.memory, err = guard.Identify(c.ctx, c.terminal(), header, options)
	if err != nil {
		c.forced = memcard.Type{} // a wrong one must not keep the card from being detected
		return err
	}
	return c.acceptMemory()
}

// restartMemory keeps what has been declared of a card that has not shown itself yet.
func (c *card) restartMemory() error {
	if err := c.memory.Restart(c.ctx); err != nil {
		return err
	}
	return c.acceptMemory()
}

// acceptMemory does not take a processor card that has fallen silent for a blank I2C card.
func (c *card) acceptMemory() error {
	if c.gaveATR && c.forced.Bus == memcard.UnknownBus && hasIdleLine(c.memory) {
		return fmt.Errorf("%w, though it has answered like a processor card before", processor.ErrMute)
	}
	c.processor = nil
	return nil
}
