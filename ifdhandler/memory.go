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

// transmitMemory serves a command for a memory card, or for a card that has not powered up at all.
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
		c.slot.presence.report(recheck) // if the chip does not answer, the card may have been swapped for one that is still off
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

// pass hands a command to the reader's firmware. Only one safety rule applies here: a code is not presented to an
// AT88SC102 that has already lost a try, unless the program has insisted.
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

// isForeign reports whether the card has not answered as a 2-wire, 3-wire or I2C chip. Only such a card may be handed
// to the firmware.
func (c *card) isForeign() bool {
	if c.memory == nil {
		return true
	}
	t := c.memory.Type()
	return t.Bus == memcard.UnknownBus || t.Bus == memcard.Serial || isBlankI2C(t)
}

// powerForDirectUse powers a memory card that pcscd believes to be off. pcscd powers an unused card down even while a
// program has a direct connection to it.
//
// selected is the type that the command selects with FF A4, if any. On an ACS reader FF A4 powers any card, so it does
// here too.
func (c *card) powerForDirectUse(selected memcard.Type) error {
	if c.memory == nil && c.firmwareType != 0 {
		selected = selectTypes[0x01] // I2C is the only type that the card does not have to confirm
	}
	if c.memory == nil && selected.Bus == memcard.UnknownBus {
		return processor.ErrDeactivated
	}
	if c.memory == nil {
		c.forced = selected
	}
	// The program has not seen a reset, so whatever it has selected must stay selected.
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

// idle is called when the last program has disconnected. It powers down a card that the driver has powered without
// pcscd's knowledge.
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
