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
	if touchesHeader(bus, command) {
		c.signs.header = memcard.NoHeader
	}
	return chip.Raw(privacy.Hide(ctx), command)
}

// rawEffects reports whether a command may open the card, and whether it may change the code.
func rawEffects(bus memcard.Bus, command [3]byte) (compares, touchesCode bool) {
	if bus == memcard.TwoWire {
		return command[0] == twowire.Compare, command[0] == twowire.UpdateSecurity && command[1] != 0
	}
	c := threewire.Command(command)
	return c.Operation() == threewire.Compare, isThreeWireWrite(c) && c.Address() >= memcard.ThreeWireCode
}

func touchesHeader(bus memcard.Bus, command [3]byte) bool {
	const headerSize = len(memcard.Header{})
	if bus == memcard.TwoWire {
		return command[0] == twowire.UpdateMain && int(command[1]) < headerSize
	}
	return isThreeWireWrite(command) && threewire.Command(command).Address() < headerSize
}

func isThreeWireWrite(command threewire.Command) bool {
	return command.Operation() == threewire.Write || command.Operation() == threewire.WriteAndLock
}

// RawRead reads an I2C card with the given address width, unchecked.
func (c *Card) RawRead(ctx context.Context, addressBytes, address, n int) ([]byte, error) {
	if err := c.selectRawI2C(ctx, addressBytes); err != nil {
		return nil, err
	}
	return c.eeprom.RawRead(ctx, addressBytes, address, n)
}

// RawWrite sends an I2C card one page write with the given address width, unchecked.
func (c *Card) RawWrite(ctx context.Context, addressBytes, address int, data []byte) error {
	if err := c.selectRawI2C(ctx, addressBytes); err != nil {
		return err
	}
	return c.eeprom.RawWrite(ctx, addressBytes, address, data)
}

func (c *Card) selectRawI2C(ctx context.Context, addressBytes int) error {
	if addressBytes != 1 && addressBytes != 2 {
		return fmt.Errorf("%w: %d address bytes", memcard.ErrUnsupported, addressBytes)
	}
	return c.Select(ctx, memcard.Type{Bus: memcard.I2C})
}
