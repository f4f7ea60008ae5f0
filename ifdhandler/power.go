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

// switchOff cuts the power without telling presence. It is a step of powerDown and powerUp, which do tell it.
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

// powerUp activates the card. A memory card always gets a cold start, because only a loss of power is sure to close it.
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
	// Detection cuts the power several times, so the reader's status cannot show a swap during it. Only a notice can.
	// If one has come, detect the card again.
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
		return c.powerUp(warm) // one attempt is enough, since pcscd tries again at each connect
	}
	memory := c.memory
	answer, err := c.powerUp(warm)
	if err != nil && c.ctx.Err() == nil {
		c.memory = memory // keep what a program has declared about the card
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

// giveUpOn shows pcscd a removal if err is not nil, and returns err. After a power action has failed on a card that is
// in use, pcscd would neither use the card nor power it up again until it has been removed.
func (c *card) giveUpOn(err error) error {
	if err != nil {
		c.slot.presence.report(lost)
	}
	return err
}

// activate makes one attempt to power the card up and, if need be, to detect what it is.
func (c *card) activate(warm bool) ([]byte, error) {
	// Switch off first, unless this is a warm reset or the restart of a known memory card, which cuts the power itself.
	// An earlier process may also have left the contacts live, with the card still open.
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
		// Detect the card afresh next time, since it may have been swapped without our seeing it.
		c.memory = nil
		if !errors.Is(c.problem, ErrTimeout) {
			_ = c.switchOff() // c.problem is the error that matters
		}
		return nil, c.problem
	}
	if c.memory != nil {
		c.atr, c.commands = c.memory.Header().ATR(), pseudo.New(c.memory, c.slot.device.config.VerifyStyle)
	}
	return c.atr, nil
}
