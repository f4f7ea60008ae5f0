// Package acs reaches memory cards on ACS readers, whose firmware runs the
// cards' command sequences and takes its own pseudo-APDUs. It answers 90 00
// whether or not the card did anything.
package acs

import (
	"context"

	"ifdmct/internal/processor"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/reader/internal/frontend"
)

// Card type codes.
const (
	typeNarrowI2C = 0x01
	typeWideI2C   = 0x02
	typeThreeWire = 0x05
	typeTwoWire   = 0x06
)

// LegacyPort is the non-CCID ACR38U, which must be told the card's family before it powers it.
type LegacyPort interface {
	processor.Port
	PowerOnMemory(ctx context.Context, cardType byte) error
}

// Terminal implements frontend.Memory.
type Terminal struct {
	port     processor.Port
	legacy   LegacyPort // nil on CCID models
	selected byte       // 0 if no type is known to be selected
}

// New returns the memory-card side of a CCID model's slot.
func New(port processor.Port) *Terminal { return &Terminal{port: port} }

// NewLegacy returns the memory-card side of the non-CCID ACR38U.
func NewLegacy(port LegacyPort) *Terminal { return &Terminal{port: port, legacy: port} }

// NeedsAsking implements frontend.Memory.
func (t *Terminal) NeedsAsking() bool { return t.legacy != nil }

// ReportsAcknowledge implements memcard.Terminal. The manuals list no failure status.
func (*Terminal) ReportsAcknowledge() bool { return false }

// Recognise implements frontend.Memory.
func (t *Terminal) Recognise(ctx context.Context, answer []byte) (memcard.Header, bool, error) {
	t.selected = 0
	header, ok := memcard.HeaderOf(answer)
	if !ok || t.legacy != nil {
		return header, false, nil
	}
	if header.Bus() != memcard.UnknownBus || header == memcard.I2CHeader {
		return header, true, nil
	}
	// An overwritten header, or a processor card? The firmware refuses SetParameters for a memory card.
	parsed, err := atr.Parse(answer)
	if err == nil {
		err = t.port.SetParameters(ctx, processor.Parameters{ATR: parsed, Agreed: atr.DefaultSpeed})
	}
	if processor.Failed(err) {
		return header, true, nil
	}
	return header, false, err
}

// Reset implements memcard.Terminal.
func (t *Terminal) Reset(ctx context.Context) (memcard.Header, error) {
	t.selected = 0
	if t.legacy == nil {
		return frontend.ColdHeader(ctx, t.port)
	}
	// All three buses share the reset, so any type will do to hear the header.
	first, err := t.selectType(ctx, typeTwoWire)
	if processor.Failed(err) {
		// Silence makes the card an I2C one, which this reader cannot disprove. So make sure of it.
		first, err = t.selectType(ctx, typeTwoWire)
	}
	if processor.Failed(err) || (err == nil && len(first) < len(memcard.Header{})) {
		return memcard.NoHeader, nil
	}
	if err != nil {
		return memcard.Header{}, err
	}
	return memcard.Header(first), nil
}

// selectType powers the card down and up.
func (t *Terminal) selectType(ctx context.Context, code byte) ([]byte, error) {
	t.selected = 0
	if t.legacy != nil {
		if err := t.legacy.PowerOnMemory(ctx, code); err != nil {
			return nil, err
		}
	}
	first, err := frontend.PseudoOK(ctx, t.port, 0xFF, 0xA4, 0, 0, 1, code)
	// Our writes stay within a page, so the largest that we use keeps the firmware from splitting them.
	if exponent, ok := map[byte]byte{typeNarrowI2C: 4, typeWideI2C: 5}[code]; ok && err == nil {
		_, err = frontend.PseudoOK(ctx, t.port, 0xFF, 0x01, 0, 0, 1, exponent)
	}
	if err == nil {
		t.selected = code
	}
	return first, err
}

// Chip implements memcard.Terminal.
func (t *Terminal) Chip(ctx context.Context, typ memcard.Type) (memcard.Chip, error) {
	if err := typ.CheckPlain(); err != nil {
		return nil, err
	}
	var chip memcard.Chip = sleChip{t, typ.Bus == memcard.ThreeWire}
	var code byte
	switch typ.Bus {
	case memcard.TwoWire:
		code = typeTwoWire
	case memcard.ThreeWire:
		code = typeThreeWire
	default:
		chip, code = i2cChip{t.port, typ.AddressBytes}, byte(typ.AddressBytes) // the two codes equal the widths
	}
	if t.selected != code {
		if _, err := t.selectType(ctx, code); err != nil {
			return nil, err
		}
	}
	return chip, nil
}
