// Package scm is the front end for memory cards on SCM's and Identiv's readers. Their firmware has a special memory
// mode, in which it takes bus commands in CCID Escapes.
package scm

import (
	"context"
	"errors"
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

const startTime = 100 * time.Millisecond // the vendor's library waits this long after a power-on

// Slot implements processor.Port and frontend.Memory, and switches the reader to the mode that each needs. The reader
// is kept in memory mode only while a memory card is powered, because no other driver would switch it back.
type Slot struct {
	*ccid.Slot

	asked        bool // the reader has said whether it has the memory mode
	announces    bool // it has said that it has that mode
	infoEscape   byte // the escape with which it gives its information
	usualMode    byte
	switched     bool   // it may be in memory mode
	powered      bool   // a card is powered in memory mode
	lastATR      []byte // from the last power-on in memory mode
	rstMayBeHigh bool   // a sequence that raises RST was interrupted

	nackTried, reportsNack bool
}

// Attach adds support for memory cards to a slot.
func Attach(slot *frontend.Slot, port *ccid.Slot, _ frontend.Config) {
	s := &Slot{Slot: port}
	slot.Contacts, slot.Processor, slot.Memory = s, s, s
	slot.Release = func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = s.leave(ctx) // the next power-on tries again
	}
	if s.ask(context.Background()) == nil { // after an error, a later power-on asks again
		slot.Release() // a process that was killed may have left it in memory mode
	}
}

// PowerOff implements frontend.Contacts and processor.Port.
func (s *Slot) PowerOff(ctx context.Context) error {
	if s.switched {
		return s.leave(ctx)
	}
	return s.Slot.PowerOff(ctx)
}

// State implements frontend.Contacts. If the card has left or lost power, it takes the reader out of memory mode.
func (s *Slot) State(ctx context.Context) (frontend.State, error) {
	state, err := s.Slot.State(ctx)
	if err == nil && state != frontend.Active && s.switched {
		err = s.leave(ctx)
	}
	return state, err
}

// PowerOn implements processor.Port. If the reader has the memory mode, a failed power-on is tried a second time. The
// next step would be memory mode, in which a processor card is mistaken for a blank I2C card.
func (s *Slot) PowerOn(ctx context.Context, class atr.Class) ([]byte, error) {
	if err := s.leave(ctx); err != nil {
		return nil, err
	}
	answer, err := s.Slot.PowerOn(ctx, class)
	if processor.Failed(err) && !s.asked {
		if err := errors.Join(s.ask(ctx), s.leave(ctx)); err != nil {
			return nil, err
		}
	}
	if s.announces && processor.Failed(err) {
		return s.Slot.PowerOn(ctx, class)
	}
	return answer, err
}

// NeedsAsking implements frontend.Memory.
func (s *Slot) NeedsAsking() bool { return s.announces }

// ReportsAcknowledge implements memcard.Terminal.
func (s *Slot) ReportsAcknowledge() bool { return s.reportsNack }

// Recognise implements frontend.Memory.
func (*Slot) Recognise(context.Context, []byte) (memcard.Header, bool, error) {
	return memcard.Header{}, false, nil
}

// enter starts the card from cold in memory mode. Some firmware drops the mode when a card leaves, so it is set each time.
func (s *Slot) enter(ctx context.Context) error {
	if !s.announces {
		return fmt.Errorf("%w: this reader does not announce memory cards", memcard.ErrUnsupported)
	}
	s.powered = false
	if err := s.Slot.PowerOff(ctx); err != nil {
		return err
	}
	if err := s.switchToMemory(ctx); err != nil {
		return err
	}
	var err error
	s.lastATR, err = s.PowerOnAtFiveVolts(ctx)
	if err != nil {
		return err
	}
	time.Sleep(startTime)
	s.powered, s.rstMayBeHigh = true, false
	return nil
}

// Reset implements memcard.Terminal. An ATR that does not contain a header is one that the firmware has made up, so the
// header is then read from the card.
func (s *Slot) Reset(ctx context.Context) (memcard.Header, error) {
	if err := s.enter(ctx); err != nil {
		return memcard.Header{}, err
	}
	const headerFollows = 0x04
	if len(s.lastATR) >= 6 && s.lastATR[1] == headerFollows {
		return memcard.Header(s.lastATR[2:]), nil
	}
	return frontend.ReadHeader(ctx, s)
}

// Chip implements memcard.Terminal. Each command names its bus, so a change of bus needs no reset.
func (s *Slot) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	if err := t.CheckPlain(); err != nil {
		return nil, err
	}
	if !s.powered {
		if err := s.enter(ctx); err != nil {
			return nil, err
		}
	}
	// While RST is high, the chip would treat the next command as more bits of the last one, and would not answer.
	if s.rstMayBeHigh {
		if err := s.lowerRST(ctx); err != nil {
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
