package ifdhandler

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/driver/overlay"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/pseudo"
)

// card is what a slot holds, from insertion to removal. It is used under the slot's lock.
type card struct {
	ctx  context.Context // ends when it leaves
	slot *slot

	atr       []byte       // nil while it is off
	hasWorked bool         // a power-up has succeeded
	problem   error        // of the last power-up
	forced    memcard.Type // for a memory card that cannot be detected
	gaveATR   bool         // it has answered an asynchronous reset, if only garbled

	processor    *processor.Card     // nil for a memory card
	memory       *guard.Card         // nil for a processor card
	commands     *pseudo.Interpreter // of memory, since power-up
	firmwareType byte                // the type under which the reader's firmware gets class FF commands; 0 if it does not

	inUse       bool // a program that is still connected has sent it a command
	selfPowered bool // for a direct connection, without pcscd's knowledge
}

func (c *card) powered() bool {
	return c != nil && c.atr != nil && (c.processor == nil || c.processor.Powered())
}

func (c *card) powerDown() error {
	if err := c.checkBeforeSwitching(); err != nil {
		return err
	}
	defer c.slot.presence.report(poweredDown)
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
		c.memory, c.gaveATR = nil, false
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

// selectProtocol has nothing to send for a memory card: its front end has done that.
func (c *card) selectProtocol(protocol atr.Protocol) error {
	switch {
	case !c.powered() && !c.awaitsRestart():
		return processor.ErrDeactivated
	case c.processor != nil:
		return c.startProtocol(protocol)
	case protocol != atr.T0:
		return fmt.Errorf("%w: a memory card connects as T=0", ErrProtocol)
	}
	return nil
}

// awaitsRestart reports a processor card that pcscd takes to be powered, and that the next start of a protocol resets.
func (c *card) awaitsRestart() bool {
	return c != nil && c.atr != nil && c.processor != nil && c.processor.AwaitsRestart()
}

func (c *card) startProtocol(protocol atr.Protocol) error {
	err := c.processor.Select(c.ctx, protocol)
	if !c.processor.Powered() {
		c.slot.presence.report(poweredDown)
	}
	return err
}

func (c *card) transmit(protocol Protocol, command []byte) ([]byte, error) {
	isProcessor := c.processor != nil && c.problem == nil
	switch {
	case !isProcessor && c.slot.hardware.Memory != nil:
		return c.transmitMemory(command)
	case !c.powered() && !c.awaitsRestart():
		return nil, processor.ErrDeactivated
	case protocol == Raw, protocol == T0 && !c.processor.CanUse(atr.T0): // pcscd says T=0 for a direct connection
		protocol = Protocol(c.processor.DefaultProtocol())
	}
	if c.awaitsRestart() {
		if err := c.startProtocol(atr.Protocol(protocol)); err != nil {
			return nil, err
		}
	}
	response, err := c.processor.Transmit(c.ctx, atr.Protocol(protocol), command)
	if err != nil && !c.processor.Powered() {
		// Its state is lost. Shown as a removal, pcscd tells every client so and powers it up again.
		c.slot.presence.report(lost)
	}
	return response, err
}
