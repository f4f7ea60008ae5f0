package guard

import (
	"context"
	"fmt"

	"ifdmct/internal/privacy"
	"ifdmct/protocols/memcard"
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
	if !onlyReads(bus, command) {
		if c.lock == closed {
			c.lock = unsure
		}
		c.setLock(c.lock, nil)
	}
	return chip.Raw(privacy.Hide(ctx), command)
}

func onlyReads(bus memcard.Bus, command [3]byte) bool {
	if bus == memcard.ThreeWire {
		operation := threewire.Command(command).Operation()
		return operation == threewire.Read || operation == threewire.ReadProtection
	}
	return command[0] == twowire.ReadMain || command[0] == twowire.ReadProtection || command[0] == twowire.ReadSecurity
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
