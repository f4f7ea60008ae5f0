package pseudo

import (
	"context"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

// upperHalf is 64 KiB. On an I2C card, FF B1 and FF D1 are FF B0 and FF D0 with this added to the address.
const upperHalf = 1 << 16

var acsTypes = map[byte]memcard.Type{
	0x01: {Bus: memcard.I2C, AddressBytes: 1},
	0x02: {Bus: memcard.I2C, AddressBytes: 2},
	0x05: {Bus: memcard.ThreeWire},
	0x06: {Bus: memcard.TwoWire},
}

func (i *Interpreter) onI2C() bool { return i.card.Type().Bus == memcard.I2C }

// selectType serves FF A4.
func (i *Interpreter) selectType(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := hasData(c, 0); err != nil {
		return nil, err
	}
	if len(c.Data) != 1 {
		return nil, status(apdu.WrongLength)
	}
	// A program that sends FF A4 expects ACS's answers, even if this select is refused.
	if i.style == StyleAuto {
		i.style = StyleACS
	}
	t, ok := acsTypes[c.Data[0]]
	if !ok {
		return nil, memcard.ErrUnsupported
	}
	if err := i.card.Select(ctx, t); err != nil {
		return nil, err
	}
	i.selectedType = c.Data[0]
	return nil, nil
}

// setPageSize serves FF 01.
func (i *Interpreter) setPageSize(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch err := hasData(c, 0); {
	case err != nil:
		return nil, err
	case len(c.Data) != 1:
		return nil, status(apdu.WrongLength)
	case c.Data[0] > 8:
		return nil, status(apdu.WrongData)
	case !i.onI2C():
		return nil, memcard.ErrUnsupported
	}
	return nil, i.card.Select(ctx, memcard.Type{Bus: memcard.I2C, Page: 1 << c.Data[0]})
}

// readerInformation serves FF 09.
func (i *Interpreter) readerInformation(context.Context, apdu.Command) ([]byte, error) {
	const longest, powered = 0xFF, 0x03
	var types byte
	for code := range acsTypes {
		types |= 1 << code
	}
	return append([]byte("IFD-MCT   "), longest, longest, 0, types, i.selectedType, powered), nil
}

// readMemory serves FF B0.
func (i *Interpreter) readMemory(ctx context.Context, c apdu.Command) ([]byte, error) {
	return i.read(ctx, c, c.Offset())
}

// writeMemory serves FF D0, and FF D6 of PC/SC part 3.
func (i *Interpreter) writeMemory(ctx context.Context, c apdu.Command) ([]byte, error) {
	return i.write(ctx, c.Offset(), c.Data)
}

// readCounter serves FF B1. On an I2C card, that command reads above 64 KiB instead.
func (i *Interpreter) readCounter(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch {
	case i.onI2C():
		return i.read(ctx, c, upperHalf+c.Offset())
	case c.Offset() != 0:
		return nil, status(apdu.WrongParameters)
	}
	if err := wantsData(c); err != nil {
		return nil, err
	}
	security, err := i.card.Security(ctx)
	memory := append([]byte{byte(security.Counter)}, security.Code...)
	return memory[:min(len(memory), c.Expected)], err
}

// readProtectionBits serves FF B2.
func (i *Interpreter) readProtectionBits(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := wantsData(c); err != nil {
		return nil, err
	}
	t := i.card.Type()
	n := 8 * c.Expected
	if c.WantsAll() {
		n = min(n, t.Protectable()-c.Offset())
	}
	protected, err := i.card.Protection(ctx, c.Offset(), max(min(n, t.Size-c.Offset()), 1))
	if err != nil {
		return nil, err
	}
	return memcard.Bitmap(append(protected, make([]bool, max(n-len(protected), 0))...)), nil
}

// writeProtection serves FF D1. On an I2C card, that command writes above 64 KiB instead.
func (i *Interpreter) writeProtection(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch {
	case i.onI2C():
		return i.write(ctx, upperHalf+c.Offset(), c.Data)
	case len(c.Data) == 0:
		return nil, status(apdu.WrongLength)
	}
	return nil, i.card.Protect(ctx, c.Offset(), c.Data)
}

// presentCode serves FF 20.
func (i *Interpreter) presentCode(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := hasData(c, 0); err != nil {
		return nil, err
	}
	verdict, err := i.card.Verify(ctx, c.Data)
	if err != nil || i.style != StyleACS {
		return verdictStatus(verdict, err)
	}
	if verdict.Outcome == guard.Right {
		verdict.Counter = i.card.Type().FullCounter()
	}
	return nil, status(apdu.OK | apdu.Status(verdict.Counter))
}

// setCode serves FF D2.
func (i *Interpreter) setCode(ctx context.Context, c apdu.Command) ([]byte, error) {
	if err := hasData(c, 1); err != nil {
		return nil, err
	}
	return nil, i.card.SetCode(ctx, c.Data)
}
