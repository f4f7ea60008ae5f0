// Package alcor reaches memory cards on Alcor's AU95xx and AK9563 by raw bus
// commands in CCID Escapes. All but the AU952x first need a firmware overlay.
package alcor

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/sdap"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
	"ifdmct/reader/internal/ccid"
	"ifdmct/reader/internal/frontend"
)

// opcode is a vendor command. C2, which writes the reader's own EEPROM, is deliberately not among them.
type opcode byte

const (
	opMode       opcode = 0x50
	opI2CAddress opcode = 0x60
	opI2CWrite   opcode = 0x61
	opI2CRead    opcode = 0x62
	opTwoWire    opcode = 0x80
	opBreak      opcode = 0x81
	opThreeWire  opcode = 0x82
	opUpload     opcode = 0xC4
	opReadBack   opcode = 0xC5
	opVersion    opcode = 0xC7

	secondSlot opcode = 0x08
)

type mode byte

const (
	modeUnknown mode = iota
	modeProcessor
	modeI2C
	modeThreeWire
	modeTwoWire
)

var modes = map[memcard.Bus]mode{memcard.I2C: modeI2C, memcard.ThreeWire: modeThreeWire, memcard.TwoWire: modeTwoWire}

const blockSize = 256 // of an overlay upload

// Port is a CCID slot.
type Port interface {
	processor.Port
	frontend.Contacts
	Number() int
	Escape(ctx context.Context, data []byte) ([]byte, error)
}

// Slot implements processor.Port and frontend.Memory, and switches the reader's mode between them.
//
// The reader is in a memory mode only while a memory card is powered. Other drivers never switch
// back, and in many laptops this is the reader for ID cards.
type Slot struct {
	Port
	early       bool // an AU952x: its engine is built in
	firmwareDir string

	mode    mode
	powered bool   // in a memory mode
	lastATR []byte // of that power-on
	started bool   // a 2-wire command has been sent since

	nackTried, reportsNack bool // of the AU952x
}

// New wraps a slot. An earlier process may have left it in any mode.
func New(port Port, early bool, firmwareDir string) *Slot {
	return &Slot{Port: port, early: early, firmwareDir: firmwareDir}
}

// Attach gives a slot of an AU9540 or later its memory cards.
func Attach(slot *frontend.Slot, port *ccid.Slot, config frontend.Config) {
	New(port, false, config.FirmwareDir).attach(slot)
}

// AttachEarly gives a slot of an AU952x its memory cards.
func AttachEarly(slot *frontend.Slot, port *ccid.Slot, config frontend.Config) {
	New(port, true, config.FirmwareDir).attach(slot)
}

func (s *Slot) attach(slot *frontend.Slot) {
	slot.Contacts, slot.Processor, slot.Memory = s, s, s
	slot.Release = func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = s.Release(ctx) // the next power-on tries again
	}
	slot.Release() // now, so that the first insertion does not wait for it
}

// vendor sends a command whose parameters, zero-padded, fill the header.
func (s *Slot) vendor(ctx context.Context, op opcode, parameters []byte, data ...byte) ([]byte, error) {
	if s.Number() == 1 {
		op |= secondSlot
	}
	header := [8]byte{0x40, byte(op)}
	copy(header[2:], parameters)
	return s.Escape(ctx, append(header[:], data...))
}

// Release puts the slot back into the mode that processor cards, and other drivers, need.
func (s *Slot) Release(ctx context.Context) error {
	if s.mode == modeProcessor {
		return nil
	}
	wasMemory := s.mode != modeUnknown
	s.mode, s.powered = modeUnknown, false
	// A board that refuses the vendor's commands has never left that mode.
	if _, err := s.vendor(ctx, opMode, []byte{byte(modeProcessor)}); err != nil && (wasMemory || !processor.Failed(err)) {
		return err
	}
	if err := s.Port.PowerOff(ctx); err != nil {
		return err
	}
	s.mode = modeProcessor
	return nil
}

// PowerOff implements frontend.Contacts and processor.Port.
func (s *Slot) PowerOff(ctx context.Context) error {
	if s.mode == modeProcessor {
		return s.Port.PowerOff(ctx)
	}
	return s.Release(ctx)
}

// State implements frontend.Contacts. It ends a memory mode whose card has left or lost power.
func (s *Slot) State(ctx context.Context) (frontend.State, error) {
	state, err := s.Port.State(ctx)
	if err == nil && state != frontend.Active {
		err = s.Release(ctx)
	}
	return state, err
}

// PowerOn implements processor.Port.
func (s *Slot) PowerOn(ctx context.Context, class atr.Class) ([]byte, error) {
	if err := s.Release(ctx); err != nil {
		return nil, err
	}
	return s.Port.PowerOn(ctx, class)
}

// NeedsAsking implements frontend.Memory.
func (*Slot) NeedsAsking() bool { return true }

// ReportsAcknowledge implements memcard.Terminal. The overlay's code shows that it does.
func (s *Slot) ReportsAcknowledge() bool { return !s.early || s.reportsNack }

// Recognise implements frontend.Memory.
func (*Slot) Recognise(context.Context, []byte) (memcard.Header, bool, error) {
	return memcard.Header{}, false, nil
}

// Reset implements memcard.Terminal. Both SLE modes clock out any card's header, unchecked.
func (s *Slot) Reset(ctx context.Context) (memcard.Header, error) {
	if s.early {
		s.powered = false
		return frontend.ReadHeader(ctx, s) // its ATR in these modes is not known
	}
	m := modeTwoWire
	if s.mode == modeThreeWire {
		m = modeThreeWire
	}
	if s.mode == m {
		// The overlay is still loaded, unless the reader has lost power.
		if err := s.Port.PowerOff(ctx); err != nil {
			return memcard.Header{}, err
		}
		answer, err := s.powerOn(ctx)
		if header, ok := headerIn(answer); ok || (err != nil && !processor.Failed(err)) {
			return header, err
		}
	}
	answer, err := s.enter(ctx, m)
	header, ok := headerIn(answer)
	if err == nil && !ok {
		err = fmt.Errorf("ATR % X does not come from Alcor's overlay", answer)
	}
	return header, err
}

// headerIn reads the overlay's ATR: 3B 4F 00, a text such as "Sle4432-42=", and the header.
func headerIn(answer []byte) (memcard.Header, bool) {
	if len(answer) != 18 || !bytes.HasPrefix(answer, []byte("\x3B\x4F\x00Sle44")) {
		return memcard.Header{}, false
	}
	return memcard.Header(answer[14:]), true
}

// Chip implements memcard.Terminal.
func (s *Slot) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	if err := t.CheckPlain(); err != nil {
		return nil, err
	}
	if t.Bus == memcard.I2C && t.AddressBytes == 2 && s.early {
		return nil, fmt.Errorf("%w: the AU952x sends one I2C address byte only", memcard.ErrUnsupported)
	}
	if m := modes[t.Bus]; s.mode != m || !s.powered {
		if _, err := s.enter(ctx, m); err != nil {
			return nil, err
		}
	}
	switch t.Bus {
	case memcard.TwoWire:
		return twowire.New(twoWireBus{s}, t), nil
	case memcard.ThreeWire:
		return threewire.New(threeWireBus{s}), nil
	default:
		return sdap.New(i2cBus{s}, t.AddressBytes), s.learnNack(ctx)
	}
}

func (s *Slot) powerOn(ctx context.Context) ([]byte, error) {
	answer, err := s.Port.PowerOn(ctx, 0)
	s.powered, s.lastATR, s.started = err == nil, answer, false
	return answer, err
}

// enter switches to a memory mode and powers the card, in the order of the
// vendor's libraries: what starts the uploaded code is not known.
func (s *Slot) enter(ctx context.Context, m mode) ([]byte, error) {
	s.powered = false
	if err := s.Port.PowerOff(ctx); err != nil {
		return nil, err
	}
	image, err := s.overlayFor(ctx, m)
	if err != nil {
		return nil, err
	}
	s.mode = modeUnknown
	if _, err := s.vendor(ctx, opMode, []byte{byte(m)}); err != nil {
		return nil, err
	}
	if err := s.upload(ctx, image); err != nil {
		return nil, err
	}
	s.mode = m
	answer, err := s.powerOn(ctx)
	return answer, chipError(err)
}

// chipError reads any failure that the reader reports as the chip's: its error codes are not documented.
func chipError(err error) error {
	if processor.Failed(err) {
		return fmt.Errorf("%w: %w", memcard.ErrNoAnswer, err)
	}
	return err
}
