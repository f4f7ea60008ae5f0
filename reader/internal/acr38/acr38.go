// Package acr38 is the front end for the ACR38U that ACS made before CCID (072f:9000). That reader has a message format
// of its own.
package acr38

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/t0"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

// Instructions.
const (
	insStatus   = 0x01
	insCardType = 0x02
	insOptions  = 0x07
	insCardPPS  = 0x0A
	insOwnPPS   = 0x0B
	insReset    = 0x80
	insPowerOff = 0x81
	insT0       = 0xA0
	insT1       = 0xA1
)

const (
	typeProcessor = 0x00
	optionMemory  = 0x20
	eventRemoved  = 0xC0
	eventInserted = 0xC1
)

// Slot is the reader's one slot. It implements frontend.Contacts and acs.LegacyPort.
type Slot struct {
	device usb.Device
	intf   usb.Interface
	link   *link
	supply frontend.Supply
	fixed  atr.Class // 0 unless a program has chosen the voltage

	optionsRefused bool // the reader refused insCardType, the second of the two settings, at the last reset
}

// Open claims the reader's interface. The caller closes the device.
func Open(d usb.Device, i usb.Interface, config frontend.Config) (*Slot, error) {
	if i.BulkIn.Address == 0 || i.BulkOut.Address == 0 {
		return nil, frontend.ErrNotReader
	}
	if err := d.Claim(i, false); err != nil {
		return nil, fmt.Errorf("is another program using the reader? %w", err)
	}
	s := &Slot{device: d, intf: i, link: newLink(usb.NewPipe(d, i, config.Recorder, headerSize), config)}
	// Ask twice. An earlier process may have left an answer that has the size of a status, so only the second answer is
	// sure to be a real status.
	for range 2 {
		s.link.name = nil
		if _, err := s.link.status(context.Background()); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Listener returns the reader's Listen function, or nil if it has no interrupt endpoint.
func (s *Slot) Listener() func(frontend.Events) func() {
	if s.intf.Interrupt.Address == 0 {
		return nil
	}
	return func(events frontend.Events) func() {
		return usb.Listen(s.device, s.intf.Interrupt, s.link.config.Recorder, events, func(m []byte) {
			if len(m) >= 2 && m[0] == frameStart && (m[1] == eventInserted || m[1] == eventRemoved) {
				events.Moved(0, m[1] == eventInserted)
			}
		}).Stop
	}
}

// Capabilities implements processor.Port. The reader has no class descriptor, so the limits are the lowest of those of
// ACS's CCID models.
func (*Slot) Capabilities() processor.Capabilities {
	return processor.Capabilities{
		Level: processor.TPDU, T0: true, T1: true, Classes: atr.ClassA | atr.ClassB | atr.ClassC,
		ClockKHz: 4000, MaxRate: 129032, MaxIFSD: 247, MaxPayload: 261,
	}
}

// State implements frontend.Contacts.
func (s *Slot) State(ctx context.Context) (frontend.State, error) { return s.link.currentStatus(ctx) }

func (s *Slot) command(ctx context.Context, instruction byte, data ...byte) ([]byte, error) {
	return s.link.call(ctx, instruction, data, s.link.config.Timeout)
}

// PowerOff implements processor.Port.
func (s *Slot) PowerOff(ctx context.Context) error {
	defer s.supply.SwitchedOff()
	if _, err := s.command(ctx, insPowerOff); !errors.Is(err, frontend.ErrNoCard) {
		return err
	}
	return nil
}

func (s *Slot) reset(ctx context.Context, options, cardType byte, class atr.Class) ([]byte, error) {
	// Like ACS's own driver, we carry on if the reader refuses either setting.
	for _, setting := range [][2]byte{{insOptions, options}, {insCardType, cardType}} {
		_, err := s.command(ctx, setting[0], setting[1])
		s.optionsRefused, err = frontend.IsFailure(err)
		if err != nil {
			return nil, err
		}
	}
	s.supply.AwaitFall(ctx)
	return s.command(ctx, insReset, byte(bits.Len8(uint8(cmp.Or(s.fixed, class)))))
}

// FixVoltage implements frontend.Slot.FixVoltage.
func (s *Slot) FixVoltage(class atr.Class) bool {
	s.fixed = class
	return true
}

// Observe implements frontend.Observer.
func (s *Slot) Observe(_ context.Context, _ frontend.Subject, found doubt.Findings) error {
	found[doubt.LegacyRefusesOptions] = s.optionsRefused
	return nil
}

// PowerOn implements processor.Port.
func (s *Slot) PowerOn(ctx context.Context, class atr.Class) ([]byte, error) {
	answer, err := s.reset(ctx, 0, typeProcessor, class)
	if processor.Failed(err) && class == atr.ClassA { // acsccid starts at 5 V, and also tries twice
		return s.reset(ctx, 0, typeProcessor, class)
	}
	return answer, err
}

// PowerOnMemory implements acs.LegacyPort.
func (s *Slot) PowerOnMemory(ctx context.Context, cardType byte) ([]byte, error) {
	if err := s.PowerOff(ctx); err != nil {
		return nil, err
	}
	return s.reset(ctx, optionMemory, cardType, 0)
}

// SetParameters implements processor.Port. Only the protocol and the speed are sent, because the reader takes the other
// parameters from the ATR.
func (s *Slot) SetParameters(ctx context.Context, p processor.Parameters) (atr.Speed, error) {
	format, speed := 0x10|byte(p.Protocol), byte(p.Agreed)
	_, err := s.command(ctx, insOwnPPS, 0xFF, format, speed, 0xFF^format^speed)
	return p.Agreed, err
}

// Protocol implements processor.Port.
func (*Slot) Protocol(context.Context) (atr.Protocol, error) {
	return 0, fmt.Errorf("%w: it does not choose a protocol by itself", processor.ErrRefused)
}

// Exchange implements processor.Port.
func (s *Slot) Exchange(ctx context.Context, r processor.Request) ([]byte, error) {
	instruction := byte(insT0)
	switch {
	case r.PPS:
		instruction = insCardPPS
	case r.Protocol == atr.T1:
		instruction = insT1
	default:
		r.CardTime = s.link.config.BusyLimit // acsccid sets no limit
		// A command that does not parse is sent unchanged, for the reader to accept or refuse.
		if tpdu, err := t0.TPDU(r.Data); err == nil {
			r.Data = tpdu
		}
	}
	answer, err := s.link.call(ctx, instruction, r.Data, s.link.config.ExchangeWait(r))
	return answer, frontend.Unanswered(err)
}
