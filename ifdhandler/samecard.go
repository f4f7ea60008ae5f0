package ifdhandler

import (
	"context"
	"errors"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
)

// A new card is off, and on most readers that is the only sure sign of a swap. Switching the power off or on destroys
// that sign, and a code could then be sent to another card. So the functions in this file ask the reader for its status
// before each change of power, and report every restart to presence.

// checkPresent fails if the card has left. It asks the reader only if something has happened since its last answer.
func (c *card) checkPresent() error {
	if c.slot.presence.mustAsk() {
		if err := c.slot.ask(); err != nil {
			return err
		}
	}
	return context.Cause(c.ctx)
}

// checkBeforeSwitching is like checkPresent, for use before the power is switched. If the card is powered, it always
// asks the reader.
func (c *card) checkBeforeSwitching() error {
	if c.powered() {
		if err := c.slot.ask(); err != nil {
			return err
		}
	}
	return c.checkPresent()
}

// restartWithin runs f, which may restart the card in the middle of a command. It checks for a swap first, and reports
// the restart to presence.
func restartWithin[T any](c *card, f func() (T, error)) (result T, err error) {
	if c.atr == nil {
		return f() // this is part of a power-up, which presence already knows about
	}
	if err := c.checkBeforeSwitching(); err != nil {
		return result, err
	}
	c.slot.presence.report(powerUp)
	defer c.slot.presence.report(poweredUp)
	return f()
}

// sameProcessor wraps the slot's port for processor cards, so that each power-on first checks that the card is still
// the same.
type sameProcessor struct {
	processor.Port
	card *card
}

func (s sameProcessor) PowerOn(ctx context.Context, class atr.Class) ([]byte, error) {
	return restartWithin(s.card, func() ([]byte, error) { return s.Port.PowerOn(ctx, class) })
}

// sameMemory wraps the slot's terminal for memory cards in the same way as sameProcessor.
type sameMemory struct {
	memcard.Terminal
	card *card

	bus          memcard.Bus // of the last call of Chip. Changing it or addressBytes may cut the power
	addressBytes int
}

func (s *sameMemory) Reset(ctx context.Context) (memcard.Header, error) {
	header, err := restartWithin(s.card, func() (memcard.Header, error) { return s.Terminal.Reset(ctx) })
	if errors.Is(err, processor.ErrMute) && s.card.forced.Bus != memcard.UnknownBus {
		return memcard.NoHeader, nil // the reader may still reach the card once it is told the forced type
	}
	return header, err
}

func (s *sameMemory) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	if t.Bus == s.bus && t.AddressBytes == s.addressBytes {
		return s.Terminal.Chip(ctx, t)
	}
	return restartWithin(s.card, func() (memcard.Chip, error) {
		s.bus, s.addressBytes = t.Bus, t.AddressBytes
		return s.Terminal.Chip(ctx, t)
	})
}
