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
	ctx  context.Context // is cancelled when the card leaves
	slot *slot

	atr       []byte       // nil while the card is off
	hasWorked bool         // a power-up has succeeded
	problem   error        // why the last power-up failed; nil if it did not
	forced    memcard.Type // for a memory card that cannot be detected
	gaveATR   bool         // it has answered an asynchronous reset like a processor card, even if the answer was garbled

	processor    *processor.Card     // nil for a memory card
	memory       *guard.Card         // nil for a processor card
	commands     *pseudo.Interpreter // interprets commands for a memory card; replaced at each power-up
	firmwareType byte                // the FF A4 type with which class FF commands are passed to the firmware; 0 if they are not

	inUse       bool // a program that is still connected has sent it a command
	selfPowered bool // the driver has powered it for a direct connection, and pcscd does not know
}

func (c *card) powered() bool {
	return c != nil && c.atr != nil && (c.processor == nil || c.processor.Powered())
}

// selectProtocol starts a protocol on a processor card. For a memory card there is nothing to send, because the front
// end has already set the reader up.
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

// awaitsRestart reports whether c is a processor card that is off, although pcscd believes it to be powered. The next
// start of a protocol resets such a card.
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
		c.slot.presence.report(poweredDown) // only under the MCT profile, where the status word says that the card is off
	default:
		// The card's state is lost. We show that as a removal, so that pcscd tells every client and powers the card up
		// again.
		c.slot.presence.report(lost)
	}
	return response, err
}
