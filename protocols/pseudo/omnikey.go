package pseudo

import (
	"context"
	"encoding/binary"
	"errors"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
)

// Functions of FF 30, in P2.
const (
	functionProtect = 3
	functionInit    = 4
	functionRead    = 5
	functionWrite   = 6

	functionVersion = 1 // the first data byte of every function
	maxFunctionRead = 65536
)

// omnikeyChips gives page size, address bytes and size for the type codes 01 to 1B of the I2C init command.
var omnikeyChips = [][3]int{
	{8, 1, 256}, {8, 1, 512}, {32, 2, 4096}, {16, 1, 512}, {16, 1, 2048}, {32, 2, 4096}, {32, 2, 8192},
	{64, 2, 16384}, {64, 2, 32768}, {8, 1, 256}, {16, 1, 512}, {32, 2, 4096}, {8, 1, 128}, {8, 1, 256},
	{16, 1, 512}, {16, 1, 1024}, {16, 1, 2048}, {16, 1, 2048}, {32, 2, 4096}, {32, 2, 8192}, {64, 2, 16384},
	{64, 2, 32768}, {64, 2, 16384}, {64, 2, 32768}, {128, 2, 65536}, {256, 2, 131072}, {4, 1, 256},
}

// readProtectionBytes serves FF 3A.
func (i *Interpreter) readProtectionBytes(ctx context.Context, c apdu.Command) ([]byte, error) {
	n, err := i.count(ctx, c, c.Offset())
	if err != nil {
		return nil, err
	}
	protected, err := i.card.Protection(ctx, c.Offset(), n)
	flags := make([]byte, len(protected))
	for j := range protected {
		if protected[j] {
			flags[j] = 1
		}
	}
	return flags, err
}

// omnikeyFunction serves FF 30. Its read and write functions work on every card, and not only on I2C cards, since no
// other commands have addresses of four bytes.
func (i *Interpreter) omnikeyFunction(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch {
	case c.Offset() < functionProtect || c.Offset() > functionWrite:
		return nil, status(apdu.WrongParameters)
	case len(c.Data) < 6:
		return nil, status(apdu.WrongLength)
	case c.Data[0] != functionVersion:
		return nil, status(apdu.WrongData)
	}
	address, rest := number(c.Data[1:]), c.Data[5:]
	switch c.P2 {
	case functionProtect:
		err := i.card.Protect(ctx, address, rest)
		if mismatch, ok := errors.AsType[guard.MismatchError](err); ok {
			return nil, reply{data: binary.BigEndian.AppendUint16(nil, uint16(mismatch.Address)), status: apdu.MemoryFailure}
		}
		return nil, err
	case functionInit:
		return nil, i.declareChip(ctx, c.Data[1:])
	case functionRead:
		if len(rest) != 4 || number(rest) == 0 || number(rest) > maxFunctionRead {
			return nil, status(apdu.WrongLength)
		}
		return i.card.Read(ctx, address, number(rest))
	}
	return i.write(ctx, address, rest)
}

// number decodes four bytes, high byte first. It caps the value far above any card's size, so that sums cannot
// overflow.
func number(field []byte) int { return int(min(binary.BigEndian.Uint32(field), 1<<30)) }

func (i *Interpreter) declareChip(ctx context.Context, fields []byte) error {
	if len(fields) != 7 {
		return status(apdu.WrongLength)
	}
	t := memcard.Type{Bus: memcard.I2C, Page: int(fields[1]), AddressBytes: int(fields[2]), Size: number(fields[3:])}
	if code := int(fields[0]); code > len(omnikeyChips) {
		return status(apdu.WrongData)
	} else if code != 0 {
		chip := omnikeyChips[code-1]
		t.Page, t.AddressBytes, t.Size = chip[0], chip[1], chip[2]
	}
	if t.Page&(t.Page-1) != 0 || t.AddressBytes < 1 || t.AddressBytes > 2 || t.Size == 0 {
		return status(apdu.WrongData)
	}
	return i.card.Select(ctx, t)
}

// Tags of the vendor command.
const (
	hidVendor    = 0x076B
	tagBus       = 0xA6
	tagTwoWire   = 0xA0
	tagThreeWire = 0xA1
	tagI2C       = 0xA2
	tagAnswer    = 0xBD
)

// vendorCommand serves the raw bus commands of FF 70 07 6B, and refuses its other commands.
func (i *Interpreter) vendorCommand(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch err := hasData(c, hidVendor); {
	case err != nil:
		return nil, err
	case c.Data[0] != tagBus:
		return nil, memcard.ErrUnsupported
	case len(c.Data) < 4 || int(c.Data[1]) != len(c.Data)-2 || int(c.Data[3]) != len(c.Data)-4:
		return nil, status(apdu.WrongData)
	}
	var data []byte
	var err error
	switch tag, payload := c.Data[2], c.Data[4:]; {
	case tag == tagTwoWire && len(payload) == 3:
		data, err = i.card.Raw(ctx, memcard.TwoWire, [3]byte(payload))
	case tag == tagThreeWire && len(payload) == 3:
		data, err = i.card.Raw(ctx, memcard.ThreeWire, [3]byte(payload))
	case tag == tagI2C && len(payload) >= 5:
		data, err = i.rawI2C(ctx, payload)
	default:
		err = status(apdu.WrongData)
	}
	return append([]byte{tagAnswer, byte(len(data) + 2), c.Data[2], byte(len(data))}, data...), err
}

func (i *Interpreter) rawI2C(ctx context.Context, payload []byte) ([]byte, error) {
	const maxCount = 125 // keeps the answer's lengths in one byte
	// This command counts the device byte as an address byte.
	addressBytes, n, device, data := int(payload[0])-1, int(payload[1]), payload[2], payload[5:]
	reads := device&1 != 0
	if addressBytes < 1 || addressBytes > 2 || n == 0 || n > maxCount || device&0xF0 != 0xA0 {
		return nil, status(apdu.WrongData)
	}
	address := int(device >> 1 & 7)
	for _, b := range payload[3 : 3+addressBytes] {
		address = address<<8 | int(b)
	}
	switch {
	case reads && len(data) == 0:
		return i.card.RawRead(ctx, addressBytes, address, n)
	case !reads && len(data) == n:
		return nil, i.card.RawWrite(ctx, addressBytes, address, data)
	}
	return nil, status(apdu.WrongData)
}
