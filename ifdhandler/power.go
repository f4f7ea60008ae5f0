package ifdhandler

import (
	"context"
	"errors"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

func (c *card) powerDown() error {
	if err := c.checkBeforeSwitching(); err != nil {
		return err
	}
	c.slot.presence.report(poweredDown)
	return c.switchOff()
}

// switchOff is a step of powerDown or powerUp, which tell presence.
func (c *card) switchOff() error {
	c.atr, c.selfPowered = nil, false
	var err error
	if c.processor != nil {
		err = c.processor.PowerDown(c.ctx)
	} else {
		err = c.slot.hardware.PowerOff(c.ctx)
	}
	c.slot.mayBePowered = err != nil
	return err
}

// powerUp activates the card. A memory card always starts from cold, since only that closes it.
func (c *card) powerUp(warm bool) ([]byte, error) {
	if err := c.checkBeforeSwitching(); err != nil {
		return nil, err
	}
	c.slot.presence.report(powerUp)
	expected := c.slot.expected
	answer, err := c.activate(warm)
	if err != nil && c.slot.expected.Bus != memcard.UnknownBus && c.ctx.Err() == nil {
		c.forced, c.slot.expected = c.slot.expected, memcard.Type{}
		answer, err = c.activate(false)
	}
	// Detection cuts the power several times, and a swap in between would leave no sign but a notice.
	const maxRepeats = 2
	for range maxRepeats {
		if err != nil || c.slot.presence.report(detected) != detectAgain {
			break
		}
		c.memory, c.processor, c.gaveATR, c.slot.expected = nil, nil, false, expected
		answer, err = c.activate(false)
	}
	if err != nil {
		c.slot.presence.report(poweredDown)
		return nil, err
	}
	if c.memory != nil {
		c.slot.presence.report(cycledUp)
	} else {
		c.slot.presence.report(poweredUp)
	}
	c.hasWorked = true
	return answer, context.Cause(c.ctx)
}

// start serves pcscd's power-up and reset.
func (c *card) start(warm bool) ([]byte, error) {
	if !c.hasWorked {
		return c.powerUp(warm) // pcscd tries again at each connect
	}
	memory := c.memory
	answer, err := c.powerUp(warm)
	if err != nil && c.ctx.Err() == nil {
		c.memory = memory // with what has been declared of it
		answer, err = c.powerUp(false)
	}
	return answer, c.giveUpOn(err)
}

// stop serves pcscd's power-down.
func (c *card) stop() error {
	err := c.powerDown()
	if err != nil && c.ctx.Err() == nil {
		err = c.powerDown()
	}
	return c.giveUpOn(err)
}

// giveUpOn shows a lasting failure as a removal. If a power action fails on a card that is in use,
// pcscd neither uses it nor powers it up again until it has left.
func (c *card) giveUpOn(err error) error {
	if err != nil {
		c.slot.presence.report(lost)
	}
	return err
}

func (c *card) activate(warm bool) ([]byte, error) {
	// The contacts may also be live from an earlier process, with the card left open.
	isMemory := c.memory != nil && hasShownItself(c.memory)
	if c.slot.mayBePowered && !isMemory && (c.memory != nil || !warm || !c.powered()) {
		if err := c.switchOff(); err != nil {
			return nil, err
		}
	}
	c.atr, c.firmwareType, c.selfPowered, c.slot.mayBePowered = nil, 0, false, true
	if isMemory {
		c.problem = c.memory.Restart(c.ctx)
	} else {
		c.problem = c.detect()
	}
	if c.problem == nil && c.memory != nil {
		c.problem = c.applyExpected()
	}
	if c.problem != nil {
		// Start afresh next time: a card may have been swapped unseen.
		c.memory = nil
		if !errors.Is(c.problem, ErrTimeout) {
			_ = c.switchOff() // problem has the cause
		}
		return nil, c.problem
	}
	if c.memory != nil {
		c.atr, c.commands = c.memory.Header().ATR(), pseudo.New(c.memory, c.slot.device.config.VerifyStyle)
	}
	return c.atr, nil
}
