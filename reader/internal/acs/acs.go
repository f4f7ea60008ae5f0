// Package acs is the front end for memory cards on ACS readers. Their firmware takes pseudo-APDUs, and runs the chips'
// command sequences itself. It may answer 90 00 whether or not the card did anything.
package acs

import (
	"bytes"
	"context"

	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
	"ifdmct/reader/internal/ccid"
	"ifdmct/reader/internal/frontend"
)

// Card types, as FF A4 selects them.
const (
	typeNarrowI2C = 0x01
	typeWideI2C   = 0x02
	typeThreeWire = 0x05
	typeTwoWire   = 0x06
	typeCounter   = 0x07
	typeAT88SC10x = 0x09
)

// LegacyPort is the ACR38U from before CCID, which must be told the card's type before it powers the card.
type LegacyPort interface {
	processor.Port
	// PowerOnMemory starts the card from cold, and returns the reader's answer. The content of that answer is not
	// documented.
	PowerOnMemory(ctx context.Context, cardType byte) ([]byte, error)
}

// Terminal implements frontend.Memory.
type Terminal struct {
	port     processor.Port
	legacy   LegacyPort // nil on CCID models
	selected byte       // 0 if no type is known to be selected
	page     int        // the size at which the firmware splits an I2C write; 0 if that is not known

	showsCode bool // the firmware has been seen to return a 2-wire card's real code with the error counter
}

// New returns the memory-card side of a CCID model's slot.
func New(port processor.Port) *Terminal { return &Terminal{port: port} }

// NewLegacy returns the memory-card side of the non-CCID ACR38U.
func NewLegacy(port LegacyPort) *Terminal { return &Terminal{port: port, legacy: port} }

// NeedsAsking implements frontend.Memory. No source says that a CCID model's power-on finds an I2C card.
func (*Terminal) NeedsAsking() bool { return true }

// ReportsAcknowledge implements memcard.Terminal. The manuals list no failure status.
func (*Terminal) ReportsAcknowledge() bool { return false }

// bareATR is an ATR that these readers have been seen to give for a memory card. It does not contain the card's header.
var bareATR = []byte{0x3B, 0x00}

// Recognise implements frontend.Memory.
func (t *Terminal) Recognise(ctx context.Context, answer []byte) (memcard.Header, bool, error) {
	t.selected = 0
	header, hasHeader := memcard.HeaderOf(answer)
	if t.legacy != nil || (!hasHeader && !bytes.Equal(answer, bareATR)) {
		return header, false, nil
	}
	// If the header names no bus, the answer to SetParameters decides: the firmware refuses that command for a memory
	// card.
	refused, err := frontend.AnnounceT0(ctx, t.port)
	named := header.Bus() != memcard.UnknownBus || header == memcard.I2CHeader
	if err != nil || (!named && !refused) {
		return header, false, err
	}
	if !hasHeader {
		header, err = frontend.ReadHeader(ctx, t)
	}
	return header, true, err
}

// Reset implements memcard.Terminal.
func (t *Terminal) Reset(ctx context.Context) (memcard.Header, error) {
	t.selected = 0
	if t.legacy != nil {
		return t.resetLegacy(ctx)
	}
	answer, powerErr := frontend.ColdStart(ctx, t.port)
	if _, err := frontend.IsFailure(powerErr); err != nil {
		return memcard.Header{}, err
	}
	if _, err := frontend.AnnounceT0(ctx, t.port); err != nil {
		return memcard.Header{}, err
	}
	switch {
	case powerErr != nil:
		return memcard.NoHeader, t.findMuteEEPROM(ctx, powerErr)
	case bytes.Equal(answer, bareATR):
		return frontend.ReadHeader(ctx, t)
	}
	return frontend.HeaderIn(answer)
}

// findMuteEEPROM tries to read a card that was mute at power-on as an I2C card. It returns powerErr unless some byte is
// not FF, because a dead card reads as FF too.
func (t *Terminal) findMuteEEPROM(ctx context.Context, powerErr error) error {
	const block = 256
	chip, err := t.Chip(ctx, memcard.Type{Bus: memcard.I2C, AddressBytes: 1})
	var data []byte
	if err == nil {
		data, err = chip.Read(ctx, 0, block)
	}
	if _, err = frontend.IsFailure(err); err != nil {
		return err
	}
	if twice.Silent(data) {
		return powerErr
	}
	return nil
}

func (t *Terminal) resetLegacy(ctx context.Context) (memcard.Header, error) {
	// The reset is the same on all three buses, so any type will do for reading the header.
	first, err := t.selectType(ctx, typeTwoWire)
	if processor.Failed(err) {
		// A card that does not answer is assumed to be an I2C card, and this reader cannot disprove that later. So try
		// once more before concluding it.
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

// selectType selects a card type with FF A4, which powers the card down and up. It returns the data of the answer.
func (t *Terminal) selectType(ctx context.Context, code byte) ([]byte, error) {
	t.selected = 0
	if t.legacy != nil {
		// FF A4 powers the card too, so it may succeed even if the reader refuses these two steps.
		_, err := t.legacy.PowerOnMemory(ctx, code)
		if _, err = frontend.IsFailure(err); err != nil {
			return nil, err
		}
		if _, err := frontend.AnnounceT0(ctx, t.port); err != nil {
			return nil, err
		}
	}
	first, err := frontend.PseudoOK(ctx, t.port, 0xFF, 0xA4, 0, 0, 1, code)
	if page, ok := map[byte]int{typeNarrowI2C: 16, typeWideI2C: 32}[code]; ok && err == nil {
		err = t.setPage(ctx, page)
	}
	if err == nil {
		t.selected = code
	}
	return first, err
}

// Chip implements memcard.Terminal.
func (t *Terminal) Chip(ctx context.Context, typ memcard.Type) (memcard.Chip, error) {
	servesSerial := typ.Bus == memcard.Serial && (t.legacy == nil || typ != memcard.AT88SC102)
	if err := typ.CheckPlain(); err != nil && !servesSerial {
		return nil, err
	}
	if code := typeCode(typ); t.selected != code {
		if _, err := t.selectType(ctx, code); err != nil {
			return nil, err
		}
	}
	if servesSerial {
		return serialChip{t.port}, nil
	}
	if typ.Bus == memcard.I2C {
		return sdap.New(i2cBus{t}, typ.AddressBytes), nil
	}
	return sleChip{Terminal: t, threeWire: typ.Bus == memcard.ThreeWire}, nil
}

func typeCode(t memcard.Type) byte {
	switch {
	case t.Bus == memcard.TwoWire:
		return typeTwoWire
	case t.Bus == memcard.ThreeWire:
		return typeThreeWire
	case t == memcard.AT88SC102:
		return typeAT88SC10x
	case t.Bus == memcard.Serial:
		return typeCounter
	case t.AddressBytes == 2:
		return typeWideI2C
	}
	return typeNarrowI2C
}

// Attach adds support for memory cards to a CCID slot.
func Attach(slot *frontend.Slot, port *ccid.Slot, _ frontend.Config) {
	t := New(port)
	slot.Memory, slot.Firmware = t, t
}
