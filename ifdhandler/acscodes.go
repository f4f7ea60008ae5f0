package ifdhandler

import (
	"errors"
	"fmt"
	"slices"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

// This file serves ACS's control codes. Programs send them to other vendors' readers too.

// selectTypes maps the card types of FF A4 that the driver serves itself. Only the bus and the address width are used,
// because the driver detects everything else from the chip.
var selectTypes = map[byte]memcard.Type{
	0x01: {Bus: memcard.I2C, AddressBytes: 1},
	0x02: {Bus: memcard.I2C, AddressBytes: 2},
	0x05: memcard.SLE4428,
	0x06: memcard.SLE4442,
}

// setCardType serves control.SetCardType. The input is a DWORD, which programs send as one, four or eight bytes.
//
// ACS's own driver does not detect cards, so programs must tell it the type. This driver uses the type only where
// detection cannot decide. So a type that a program has left behind does no harm to a later card.
func (s *slot) setCardType(input []byte) error {
	const lastType = 24
	if len(input) == 0 || input[0] > lastType || slices.ContainsFunc(input[1:min(len(input), 4)], func(b byte) bool { return b != 0 }) {
		return fmt.Errorf("%w: card type % X", ErrUnsupported, input)
	}
	if s.hardware.Memory == nil {
		return fmt.Errorf("%w: this reader cannot use memory cards", ErrUnsupported)
	}
	// code is the number that FF A4 uses for the same card type. It stays 0 for processor cards, for automatic
	// detection, and for the chips that FF A4 hands to the firmware.
	var code byte
	switch value := input[0]; {
	case value >= 2 && value <= 6:
		code = 0x01
	case value >= 7 && value <= 12:
		code = 0x02
	case value == 15, value == 16:
		code = 0x05
	case value == 17, value == 18:
		code = 0x06
	}
	c := s.currentCard()
	s.expected = selectTypes[code]
	if !c.powered() || c.memory == nil {
		return nil
	}
	if err := c.checkPresent(); err != nil {
		return err
	}
	return c.applyExpected()
}

// applyExpected gives a powered memory card the type that a program has announced, unless the card contradicts it.
func (c *card) applyExpected() error {
	t := c.slot.expected
	if t.Bus == memcard.UnknownBus {
		return nil
	}
	c.slot.expected = memcard.Type{}
	err := c.memory.Select(c.ctx, t)
	if errors.Is(err, guard.ErrConflict) || errors.Is(err, memcard.ErrUnsupported) || errors.Is(err, memcard.ErrNoAnswer) {
		return nil
	}
	return err
}

// setVoltage serves control.SetVoltage. The voltage applies from the next power-up until it is set again.
func (s *slot) setVoltage(input []byte) error {
	classes := []atr.Class{0, atr.ClassA, atr.ClassB, atr.ClassC}
	if len(input) == 0 || int(input[0]) >= len(classes) || !s.hardware.FixVoltage(classes[input[0]]) {
		return fmt.Errorf("%w: voltage % X on this reader", ErrUnsupported, input)
	}
	return nil
}
