package ifdhandler

import (
	"bytes"
	"errors"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/pseudo"
)

// selectedType returns the card type of an FF A4 command.
func selectedType(command []byte) (code byte, isSelect bool) {
	c, err := apdu.Parse(command)
	if err != nil || c.Class != 0xFF || c.Instruction != 0xA4 || c.Offset() != 0 || len(c.Data) != 1 {
		return 0, false
	}
	return c.Data[0], true
}

// transmitMemory serves a card that is no processor card, or has not powered up at all.
func (c *card) transmitMemory(command []byte) ([]byte, error) {
	code, isSelect := selectedType(command)
	firmware := c.slot.hardware.Firmware
	switch {
	case isSelect && firmware != nil && firmware.Serves(code) && c.isForeign():
		c.firmwareType = code
	case isSelect, bytes.HasPrefix(command, []byte{0xFF, pseudo.OwnInstruction, pseudo.ForceType}):
		c.firmwareType = 0
	}
	if !c.powered() {
		if err := c.powerForDirectUse(selectTypes[code]); err != nil {
			return nil, err
		}
	}
	c.inUse = true
	if c.firmwareType != 0 && len(command) > 4 && command[0] == 0xFF && command[1] != pseudo.OwnInstruction {
		return c.pass(command)
	}
	response, err := c.serve(command)
	if bytes.Equal(response, apdu.MemoryFailure.Response(nil)) {
		c.slot.presence.report(recheck) // a chip that does not answer may be a new one, which is off
	}
	return response, err
}

func (c *card) serve(command []byte) ([]byte, error) {
	common := func() ([]byte, error) { return c.commands.Transmit(c.ctx, command) }
	if serve := c.slot.hardware.Serve; serve != nil {
		return serve(c.ctx, command, common)
	}
	return common()
}

// pass hands a command to the firmware. Its one rule is that for an AT88SC102's code.
func (c *card) pass(command []byte) ([]byte, error) {
	const at88sc10x = 0x09
	if c.firmwareType == at88sc10x && bytes.HasPrefix(command, []byte{0xFF, 0x20, 0x08, 0x0A}) {
		switch _, err := c.memory.CheckSerialTries(c.ctx); {
		case errors.Is(err, guard.ErrUsedCounter):
			return apdu.NotAllowed.Response(nil), nil
		case err != nil && !errors.Is(err, memcard.ErrUnsupported):
			return nil, err
		}
	}
	send := func() ([]byte, error) { return c.slot.hardware.Firmware.Pass(c.ctx, c.firmwareType, command) }
	if _, isSelect := selectedType(command); isSelect {
		return restartWithin(c, send)
	}
	return send()
}

// isForeign reports a card that has shown none of our buses.
func (c *card) isForeign() bool {
	if c.memory == nil {
		return true
	}
	t := c.memory.Type()
	return t.Bus == memcard.UnknownBus || t.Bus == memcard.Serial || isBlankI2C(t)
}

// powerForDirectUse powers a memory card that pcscd takes to be off, which it does even under a direct connection.
// selected is the type that the command selects, if any: on an ACS reader, that powers any card.
func (c *card) powerForDirectUse(selected memcard.Type) error {
	if c.memory == nil && c.firmwareType != 0 {
		selected = selectTypes[0x01] // the one type that needs no sign from the card
	}
	if c.memory == nil && selected.Bus == memcard.UnknownBus {
		return processor.ErrDeactivated
	}
	if c.memory == nil {
		c.forced = selected
	}
	// The program has seen no reset, so what it has selected still holds.
	commands, firmwareType, inUse := c.commands, c.firmwareType, c.inUse && c.memory != nil
	memory := c.memory
	if _, err := c.powerUp(false); err != nil {
		return err
	}
	if c.memory == nil {
		return errors.Join(processor.ErrDeactivated, c.powerDown()) // it is a processor card after all
	}
	if inUse && c.memory == memory {
		c.commands = commands
	}
	c.firmwareType, c.selfPowered = firmwareType, true
	return nil
}

// idle is called when the last program has left. It powers down a card that pcscd does not know to be on.
func (s *slot) idle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.currentCard()
	if c == nil || s.alive.Err() != nil {
		return
	}
	c.inUse = false
	if c.selfPowered {
		_ = c.stop() // a failure shows as a removal
	}
	if !c.powered() {
		c.firmwareType = 0
	}
}
