package ifdhandler

import (
	"context"
	"fmt"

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
	switch {
	case c.processor.Powered():
	case err == nil:
		c.slot.presence.report(poweredDown) // under profile mct, whose status word says so
	default:
		// Its state is lost. Shown as a removal, pcscd tells every client so and powers it up again.
		c.slot.presence.report(lost)
	}
	return response, err
}
