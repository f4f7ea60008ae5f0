package guard

import (
	"context"
	"fmt"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
)

// Raw sends one 2-wire or 3-wire command as given. No safety rule applies, except
// that the bus must be the card's: its read codes lock bytes on the other one.
func (c *Card) Raw(ctx context.Context, bus memcard.Bus, command [3]byte) ([]byte, error) {
	if err := c.Select(ctx, memcard.Type{Bus: bus}); err != nil {
		return nil, err
	}
	chip, err := c.secureChip(ctx, c.typ)
	if err != nil {
		return nil, err
	}
	if err := c.typ.CheckPlain(); err != nil {
		return nil, err
	}
	compares, touchesCode := rawEffects(bus, command)
	if compares && c.lock.state == closed {
		c.lock.mayHaveChanged()
		c.typ = c.lock.fit(c.typ)
	}
	if touchesCode {
		c.lock.forgetCode()
	}
	return chip.Raw(privacy.Hide(ctx), command)
}

// rawEffects reports whether a command may open the card, and whether it may change the code.
func rawEffects(bus memcard.Bus, command [3]byte) (compares, touchesCode bool) {
	if bus == memcard.TwoWire {
		return command[0] == twowire.Compare, command[0] == twowire.UpdateSecurity && command[1] != 0
	}
	operation := threewire.Command(command).Operation()
	writes := operation == threewire.Write || operation == threewire.WriteAndLock
	return operation == threewire.Compare, writes && threewire.Command(command).Address() >= memcard.ThreeWireCode
}

// RawRead reads an I2C card with the given address width, unchecked.
func (c *Card) RawRead(ctx context.Context, addressBytes, address, n int) ([]byte, error) {
	chip, err := c.rawEEPROM(ctx, addressBytes)
	if err != nil {
		return nil, err
	}
	return chip.Read(ctx, address, n)
}

// RawWrite sends an I2C card one page write with the given address width, unchecked.
func (c *Card) RawWrite(ctx context.Context, addressBytes, address int, data []byte) error {
	chip, err := c.rawEEPROM(ctx, addressBytes)
	if err != nil {
		return err
	}
	if err := chip.Write(ctx, address, data); err != nil {
		return err
	}
	c.eeprom.measured = false
	if c.eeprom.proven == 0 {
		return c.eeprom.findWidth(ctx)
	}
	return nil
}

func (c *Card) rawEEPROM(ctx context.Context, addressBytes int) (memcard.Chip, error) {
	if addressBytes != narrow && addressBytes != wide {
		return nil, fmt.Errorf("%w: %d address bytes", memcard.ErrUnsupported, addressBytes)
	}
	if err := c.Select(ctx, memcard.Type{Bus: memcard.I2C}); err != nil {
		return nil, err
	}
	return c.eeprom.chip(ctx, addressBytes)
}
