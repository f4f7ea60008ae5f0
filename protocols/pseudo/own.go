package pseudo

import (
	"context"
	"encoding/binary"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sections"
)

// OwnInstruction is the class FF instruction of this driver's own commands.
const OwnInstruction = 0x4C

// P1 of the driver's own commands.
const (
	Describe         = 0x01 // describes the card; ParseDescription decodes the answer
	ForceType        = 0x02 // forces the type that the data names; with no data, detects the card again
	AllowHeaderWrite = 0x03 // lets the next write change the header
	Measure          = 0x04 // like Describe, but first checks an I2C card's size against all its data
	Insist           = 0x05 // lets the next code go to an AT88SC102 that has lost a try
	CheckContact     = 0x06 // fails if the card has stopped giving a sign of life
	MeasureStep      = 0x07 // does one step of Measure, at the address in the data; answers with the steps' end address and the bytes read
)

// Objects in the answer to Describe. Later releases may add others.
const (
	tagName = 0x80 + iota
	tagCardBus
	tagSize
	tagFlags
	tagAddressBytes
	tagPage
	tagCodeBytes
	tagUnitBytes
	tagSizeBasis
	tagHasHeader
	tagSilent
	tagMinSize
	tagClosed
)

// Bits of tagFlags.
const (
	flagSizeKnown = 1 << iota
	flagForced
	flagOpen
	flagCountedReads
)

func (i *Interpreter) ownCommand(ctx context.Context, c apdu.Command) ([]byte, error) {
	switch {
	case c.P2 != 0:
	case c.P1 == Describe:
		description, err := i.card.Describe(ctx)
		return encodeDescription(description), err
	case c.P1 == Measure:
		description, err := i.card.Measure(ctx)
		return encodeDescription(description), err
	case c.P1 == MeasureStep:
		return i.measureStep(ctx, c.Data)
	case c.P1 == ForceType && len(c.Data) == 0:
		i.file = file{}
		return nil, i.card.Forget(ctx)
	case c.P1 == ForceType:
		t, ok := memcard.TypeNamed(string(c.Data))
		if !ok {
			return nil, status(apdu.WrongData)
		}
		if err := i.card.Force(ctx, t); err != nil {
			return nil, err // keep the selected file, or the program's next write would land elsewhere
		}
		i.file = file{}
		return nil, nil
	case c.P1 == CheckContact:
		return nil, i.card.CheckContact(ctx)
	case c.P1 == Insist:
		i.card.Insist()
		return nil, nil
	case c.P1 == AllowHeaderWrite:
		i.card.AllowHeaderWrite()
		return nil, nil
	}
	return nil, status(apdu.WrongParameters)
}

func (i *Interpreter) measureStep(ctx context.Context, address []byte) ([]byte, error) {
	if len(address) != 4 {
		return nil, status(apdu.WrongLength)
	}
	data, end, err := i.card.MeasureStep(ctx, number(address))
	return append(binary.BigEndian.AppendUint32(nil, uint32(end)), data...), err
}

func encodeDescription(d guard.Description) []byte {
	var flags byte
	for bit, set := range []bool{d.SizeKnown, d.Forced, d.Open, d.Type.CountedReads} {
		if set {
			flags |= 1 << bit
		}
	}
	yes := map[bool]byte{true: 1}
	t := d.Type
	out := append([]byte{tagName, byte(len(t.Name))}, t.Name...)
	out = binary.BigEndian.AppendUint32(append(out, tagCardBus, 1, byte(t.Bus), tagSize, 4), uint32(t.Size))
	out = append(out, tagFlags, 1, flags, tagAddressBytes, 1, byte(t.AddressBytes), tagPage, 1, byte(t.Page),
		tagCodeBytes, 1, byte(t.CodeBytes), tagUnitBytes, 1, byte(t.UnitBytes), tagSizeBasis, 1, byte(d.SizeBasis), tagHasHeader, 1, yes[d.HasHeader])
	out = binary.BigEndian.AppendUint32(append(out, tagSilent, 1, yes[d.Silent], tagMinSize, 4), uint32(d.MinSize))
	return append(out, tagClosed, 1, yes[d.Closed])
}

// ParseDescription decodes the data that the Describe command returns.
func ParseDescription(data []byte) (guard.Description, error) {
	objects, err := sections.Objects(data)
	if err != nil {
		return guard.Description{}, fmt.Errorf("card description: %w", err)
	}
	if len(sections.Find(objects, tagSize)) != 4 {
		return guard.Description{}, fmt.Errorf("card description: %w: no size", sections.ErrMalformed)
	}
	small := func(tag uint16) int {
		if value := sections.Find(objects, tag); len(value) == 1 {
			return int(value[0])
		}
		return 0
	}
	minSize := 0
	if value := sections.Find(objects, tagMinSize); len(value) == 4 {
		minSize = number(value)
	}
	flags, bus := small(tagFlags), memcard.Bus(small(tagCardBus))
	return guard.Description{
		Type: memcard.Type{
			Name:         string(sections.Find(objects, tagName)),
			Bus:          bus,
			Size:         number(sections.Find(objects, tagSize)),
			AddressBytes: small(tagAddressBytes),
			UnitBytes:    small(tagUnitBytes),
			CountedReads: flags&flagCountedReads != 0,
			Page:         small(tagPage),
			CodeBytes:    small(tagCodeBytes),
		},
		SizeKnown: flags&flagSizeKnown != 0,
		Forced:    flags&flagForced != 0,
		Open:      flags&flagOpen != 0,
		SizeBasis: guard.SizeBasis(small(tagSizeBasis)),
		HasHeader: small(tagHasHeader) != 0 || bus == memcard.TwoWire || bus == memcard.ThreeWire, // the first release lacks the tag
		Silent:    small(tagSilent) != 0,
		MinSize:   minSize,
		Closed:    small(tagClosed) != 0,
	}, nil
}
