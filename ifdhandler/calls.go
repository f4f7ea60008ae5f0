package ifdhandler

import (
	"fmt"
	"time"

	"ifdmct/protocols/atr"
)

// Protocol is a transmission protocol, numbered as in IFDHTransmitToICC.
type Protocol uint8

// The protocols. Raw means whichever protocol the card is using.
const (
	T0  Protocol = 0
	T1  Protocol = 1
	Raw Protocol = 4
)

// Action is a power action, numbered as in IFDHPowerICC.
type Action uint16

// The actions.
const (
	PowerUp   Action = 500
	PowerDown Action = 501
	Reset     Action = 502
)

// useCard locks the slot, and runs f on its card.
func useCard[T any](h *Handler, lun Lun, f func(*card) (T, error)) (T, error) {
	return use(h, lun, func(s *slot) (T, error) { return withCard(s, f) })
}

// withCard runs f on the slot's card. The caller must hold the slot's lock.
func withCard[T any](s *slot, f func(*card) (T, error)) (result T, err error) {
	c, err := s.needCard()
	if err != nil {
		return result, err
	}
	result, err = f(c)
	if s.device.polled.Load() {
		s.looked = time.Now() // this counts as a poll, since a removal would have ended the call
	}
	return result, err
}

// Power performs a power action, and returns the ATR unless it is PowerDown.
func (h *Handler) Power(lun Lun, action Action) ([]byte, error) {
	switch action {
	case PowerUp, Reset:
		return useCard(h, lun, func(c *card) ([]byte, error) { return c.start(action == Reset) })
	case PowerDown:
		return useCard(h, lun, func(c *card) ([]byte, error) { return nil, c.stop() })
	}
	return nil, fmt.Errorf("%w: power action %d", ErrUnsupported, action)
}

// SetProtocol starts T=0 or T=1 on a powered card.
func (h *Handler) SetProtocol(lun Lun, protocol Protocol) error {
	_, err := useCard(h, lun, func(c *card) (struct{}, error) {
		if err := c.checkPresent(); err != nil {
			return struct{}{}, err
		}
		return struct{}{}, c.selectProtocol(atr.Protocol(protocol))
	})
	return err
}

// Transmit exchanges an APDU.
func (h *Handler) Transmit(lun Lun, protocol Protocol, command []byte) ([]byte, error) {
	send := func(c *card) ([]byte, error) {
		if err := c.checkPresent(); err != nil {
			return nil, err
		}
		return c.transmit(protocol, command)
	}
	return use(h, lun, func(s *slot) ([]byte, error) {
		return s.logged(lun, command, func() ([]byte, error) { return withCard(s, send) })
	})
}
