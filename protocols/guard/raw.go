package guard

import (
	"context"
	"fmt"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
)

// Raw sends one 2-wire or 3-wire command as given. No safety rule applies, except that bus must be the card's bus. The
// reason is that the instructions 30 and 31, which only read on the 2-wire bus, protect bytes for good on the 3-wire
// bus.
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
	c.recall = recall{}
	effects := effectsOf(bus, command)
	if effects.compares && c.lock.state == closed {
		c.lock.mayHaveChanged()
		c.typ = c.lock.fit(c.typ)
	}
	if effects.touchesCode {
		c.lock.forgetCode()
	}
	if effects.touchesHeader {
		c.signs.header = memcard.NoHeader
	}
	return chip.Raw(privacy.Hide(ctx), command)
}

// rawEffects is what a raw command may do: open the card, change its code, or change its header.
type rawEffects struct{ compares, touchesCode, touchesHeader bool }

func effectsOf(bus memcard.Bus, command [3]byte) rawEffects {
	const headerSize = len(memcard.Header{})
	if bus == memcard.TwoWire {
		instruction, address := command[0], int(command[1])
		return rawEffects{
			compares:      instruction == twowire.Compare,
			touchesCode:   instruction == twowire.UpdateSecurity && address != 0,
			touchesHeader: instruction == twowire.UpdateMain && address < headerSize,
		}
	}
	c := threewire.Command(command)
	writes := c.Operation() == threewire.Write || c.Operation() == threewire.WriteAndLock
	return rawEffects{
		compares:      c.Operation() == threewire.Compare,
		touchesCode:   writes && c.Address() >= memcard.ThreeWireCode,
		touchesHeader: writes && c.Address() < headerSize,
	}
}

// RawRead reads an I2C card with the given address width. No safety rule applies.
func (c *Card) RawRead(ctx context.Context, addressBytes, address, n int) ([]byte, error) {
	if err := c.selectRawI2C(ctx, addressBytes); err != nil {
		return nil, err
	}
	return c.eeprom.RawRead(ctx, addressBytes, address, n)
}

// RawWrite sends an I2C card one page write with the given address width. No safety rule applies.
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
