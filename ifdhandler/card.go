package ifdhandler

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ifdmct/internal/overlay"
	"ifdmct/internal/processor"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// card is what a slot holds, from insertion to removal. It is used under the slot's lock.
type card struct {
	ctx  context.Context // ends when it leaves
	slot *slot

	atr       []byte // nil while it is off
	poweredAt time.Time
	problem   error        // of the last power-up
	forced    memcard.Type // for a memory card that cannot be detected

	processor *processor.Card     // nil for a memory card
	memory    *guard.Card         // nil for a processor card
	commands  *pseudo.Interpreter // of memory, since power-up
}

func (c *card) powered() bool {
	return c != nil && c.atr != nil && (c.processor == nil || c.processor.Powered())
}

func (c *card) powerDown() error {
	c.atr = nil
	var err error
	if c.processor != nil {
		err = c.processor.PowerDown(c.ctx)
	} else {
		err = c.slot.hardware.PowerOff(c.ctx)
	}
	c.slot.live = err != nil
	c.slot.presence.setResting(true)
	return err
}

// powerUp activates the card. A memory card always starts from cold, since only that closes it.
func (c *card) powerUp(warm bool) ([]byte, error) {
	notices := c.slot.presence.noticeCount()
	answer, err := c.activate(warm)
	// Detection cuts the power several times, and a swap in between would leave no other sign.
	if err == nil && c.memory != nil && c.slot.presence.noticeCount() != notices {
		c.memory = nil
		return c.activate(false)
	}
	return answer, err
}

func (c *card) activate(warm bool) ([]byte, error) {
	// The contacts may also be live from an earlier process, with the card left open.
	if c.slot.live && c.memory == nil && (!warm || !c.powered()) {
		if err := c.powerDown(); err != nil {
			return nil, err
		}
	}
	c.atr, c.slot.live = nil, true
	c.slot.presence.setResting(false)
	if c.memory != nil {
		c.problem = c.memory.Restart(c.ctx)
	} else {
		c.problem = c.detect()
	}
	if c.problem != nil {
		// Start afresh next time: a card may have been swapped unseen.
		c.memory = nil
		if !errors.Is(c.problem, ErrTimeout) {
			_ = c.powerDown() // problem has the cause
		}
		c.slot.presence.setResting(true)
		return nil, c.problem
	}
	if c.memory != nil {
		c.atr, c.commands = c.memory.Header().ATR(), pseudo.New(c.memory, c.slot.device.config.VerifyStyle)
	}
	c.poweredAt = time.Now()
	return c.atr, nil
}

// detect follows the MCT's order (clause 4): asynchronous reset, synchronous reset, I2C without reset.
func (c *card) detect() error {
	hardware, config := c.slot.hardware, c.slot.device.config
	if hardware.Processor == nil {
		return c.detectMemory()
	}
	if c.processor == nil {
		c.processor = processor.New(hardware.Processor, processor.Options{Strict: config.StrictMCT, BusyLimit: config.BusyLimit})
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
		if isMemory {
			return c.identify(header)
		}
	case processor.Failed(err) && hardware.Memory.NeedsAsking():
		return c.detectMemory()
	}
	c.atr = answer
	return err
}

func (c *card) detectMemory() error {
	header, err := c.terminal().Reset(c.ctx)
	if err == nil {
		err = c.identify(header)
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
	return &sameCard{Terminal: c.slot.hardware.Memory, card: c}
}

func (c *card) identify(header memcard.Header) (err error) {
	options := guard.Options{Type: c.forced, HeaderWrites: c.slot.device.config.HeaderWrites}
	if c.memory, err = guard.Identify(c.ctx, c.terminal(), header, options); err != nil {
		c.forced = memcard.Type{} // a wrong one must not keep the card from being detected
		return err
	}
	c.processor = nil
	return nil
}

// selectProtocol has nothing to send for a memory card: its front end has done that.
func (c *card) selectProtocol(protocol atr.Protocol) error {
	switch {
	case !c.powered():
		return processor.ErrDeactivated
	case c.processor != nil:
		return c.processor.Select(c.ctx, protocol)
	case protocol != atr.T0:
		return fmt.Errorf("%w: a memory card connects as T=0", ErrProtocol)
	}
	return nil
}

func (c *card) transmit(protocol Protocol, command []byte) ([]byte, error) {
	switch {
	case !c.powered():
		return nil, processor.ErrDeactivated
	case c.processor == nil:
		return c.commands.Transmit(c.ctx, command)
	case protocol == Raw:
		protocol = Protocol(c.processor.DefaultProtocol())
	}
	response, err := c.processor.Transmit(c.ctx, atr.Protocol(protocol), command)
	if err != nil && !c.processor.Powered() {
		// Its state is lost. Shown as a removal, pcscd tells every client so and powers it up again.
		c.slot.presence.remove()
	}
	return response, err
}
