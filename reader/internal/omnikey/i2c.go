package omnikey

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
)

// i2cBus implements sdap.BlindBus. It does not use the firmware's larger FF 30 transfers, because they differ between
// revisions of the reader.
type i2cBus struct{ *Terminal }

func (i2cBus) MaxRead() int { return 32 }

func i2cHeader(a sdap.Address, n int) []byte {
	address := a.Bytes()
	header := []byte{byte(len(address)), byte(n), 0, 0, 0}
	copy(header[2:], address)
	return header
}

func (b i2cBus) Read(ctx context.Context, a sdap.Address, n int) ([]byte, error) {
	header := i2cHeader(a, n)
	header[2] |= 1
	return raw(ctx, b.port, tagI2C, header, n)
}

func (b i2cBus) Write(ctx context.Context, a sdap.Address, data []byte) error {
	if len(data) > b.MaxRead() {
		return fmt.Errorf("%w: more than %d bytes in one I2C write", memcard.ErrUnsupported, b.MaxRead())
	}
	_, err := raw(ctx, b.port, tagI2C, append(i2cHeader(a, len(data)), data...), 0)
	return err
}

// nackReport is how the firmware answers a read that no chip acknowledges. HID's guide does not say, so learnNack finds
// out.
type nackReport uint8

const (
	nackNotTried nackReport = iota
	nackUnclear             // the test read was refused for some other reason
	nackSilent
	nackError
	nackMute
	nackEmpty
)

// learnNack finds out how the firmware reports a missing acknowledge. It reads once from the reserved address 7F, which
// no chip answers, and which leaves SDA high throughout.
func (t *Terminal) learnNack(ctx context.Context) error {
	const transmissionFailed firmwareError = 0x2A
	// With an SLE card, the firmware may refuse any I2C command.
	if t.nack != nackNotTried || t.detected == memcard.TwoWire || t.detected == memcard.ThreeWire {
		return nil
	}
	_, err := raw(ctx, t.port, tagI2C, []byte{2, 1, 0xFF, 0xFF, 0}, 1)
	switch {
	case err == nil:
		t.nack = nackSilent
	case errors.Is(err, errEmpty):
		t.nack = nackEmpty
	case errors.Is(err, processor.ErrMute):
		t.nack = nackMute
	case errors.Is(err, transmissionFailed):
		t.nack = nackError
	case processor.Failed(err), errors.Is(err, memcard.ErrNoAnswer):
		t.nack = nackUnclear
	default:
		return err
	}
	return nil
}
