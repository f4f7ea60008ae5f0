package ifdhandler

import (
	"context"
	"errors"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
)

// A new card is off, which on most readers is the only sure sign of a swap. Cutting or applying the power wipes that
// sign out, and a code could then go to another card. So the reader is asked first, and presence hears of every restart.

// checkPresent fails if the card has left. It asks the reader only if something has happened since its last answer.
func (c *card) checkPresent() error {
	if c.slot.presence.mustAsk() {
		if err := c.slot.ask(); err != nil {
			return err
		}
	}
	return context.Cause(c.ctx)
}

// checkBeforeSwitching is checkPresent for a change of the power, before which it always asks after a powered card.
func (c *card) checkBeforeSwitching() error {
	if c.powered() {
		if err := c.slot.ask(); err != nil {
			return err
		}
	}
	return c.checkPresent()
}

// restartWithin runs f, which may restart the card in the course of a command.
func restartWithin[T any](c *card, f func() (T, error)) (result T, err error) {
	if c.atr == nil {
		return f() // it is being powered up, which presence knows
	}
	if err := c.checkBeforeSwitching(); err != nil {
		return result, err
	}
	c.slot.presence.report(powerUp)
	defer c.slot.presence.report(poweredUp)
	return f()
}

// sameProcessor is the slot's port, for one card.
type sameProcessor struct {
	processor.Port
	card *card
}

func (s sameProcessor) PowerOn(ctx context.Context, class atr.Class) ([]byte, error) {
	return restartWithin(s.card, func() ([]byte, error) { return s.Port.PowerOn(ctx, class) })
}

// sameMemory is the slot's terminal, for one card.
type sameMemory struct {
	memcard.Terminal
	card *card

	bus          memcard.Bus // of the last Chip: a change may cut the power
	addressBytes int
}

func (s *sameMemory) Reset(ctx context.Context) (memcard.Header, error) {
	header, err := restartWithin(s.card, func() (memcard.Header, error) { return s.Terminal.Reset(ctx) })
	if errors.Is(err, processor.ErrMute) && s.card.forced.Bus != memcard.UnknownBus {
		return memcard.NoHeader, nil // the reader may yet reach it by its type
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
