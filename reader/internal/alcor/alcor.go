// Package alcor is the front end for memory cards on Alcor's AU95xx and AK9563. It sends raw bus commands in CCID
// Escapes. All models but the AU952x first need a firmware overlay.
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

// opcode is a vendor command. Opcode C2 writes the reader's own EEPROM, and is deliberately left out.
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

// Slot implements processor.Port and frontend.Memory, and switches the reader to the mode that each needs.
//
// The reader is kept in a memory mode only while a memory card is powered. Other drivers would never switch it back,
// and many laptops rely on this reader for ID cards.
type Slot struct {
	Port
	early       bool // an AU952x, which has its code for memory cards built in
	firmwareDir string

	mode    mode
	powered bool   // a card is powered in a memory mode
	lastATR []byte // from the last power-on in a memory mode
	started bool   // a 2-wire command has been sent since that power-on

	nackTried, reportsNack bool // for the AU952x: see learnNack
}

// New wraps a slot. An earlier process may have left it in any mode.
func New(port Port, early bool, firmwareDir string) *Slot {
	return &Slot{Port: port, early: early, firmwareDir: firmwareDir}
}

// Attach adds support for memory cards to a slot of an AU9540 or later.
func Attach(slot *frontend.Slot, port *ccid.Slot, config frontend.Config) {
	New(port, false, config.FirmwareDir).attach(slot)
}

// AttachEarly adds support for memory cards to a slot of an AU952x.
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
	slot.Release() // do it now, so that the first card does not have to wait for it
}

// vendor sends a vendor command. The parameters go into its 8-byte header, padded with zeros, and the data follows.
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
	// A reader that refuses vendor commands can never have left processor mode. So a refusal is an error only if we
	// know that the reader was in a memory mode.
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

// State implements frontend.Contacts. If the card has left or lost power, it takes the reader out of its memory mode.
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

// ReportsAcknowledge implements memcard.Terminal. The overlay's code shows that it reports acknowledges. The AU952x has
// to be tried.
func (s *Slot) ReportsAcknowledge() bool { return !s.early || s.reportsNack }

// Recognise implements frontend.Memory.
func (*Slot) Recognise(context.Context, []byte) (memcard.Header, bool, error) {
	return memcard.Header{}, false, nil
}

// Reset implements memcard.Terminal. In either SLE mode, a power-on clocks out the header of any card without checking
// it.
func (s *Slot) Reset(ctx context.Context) (memcard.Header, error) {
	if s.early {
		s.powered = false
		return frontend.ReadHeader(ctx, s) // we do not know what ATR the AU952x gives in these modes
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

// enter switches to a memory mode, uploads the overlay and powers the card. It keeps to the order of steps in the
// vendor's libraries, because we do not know which step starts the uploaded code.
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

// chipError treats any failure that the reader reports as no answer from the chip, because the reader's error codes are
// not documented.
func chipError(err error) error {
	if processor.Failed(err) {
		return fmt.Errorf("%w: %w", memcard.ErrNoAnswer, err)
	}
	return err
}
