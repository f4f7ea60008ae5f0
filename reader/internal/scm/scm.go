// Package scm reaches memory cards on SCM's and Identiv's readers. In a mode of
// its own, their firmware takes bus commands in CCID Escapes.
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

const startTime = 100 * time.Millisecond // that the vendor's library waits after a power-on

// Slot implements processor.Port and frontend.Memory, and switches the reader's mode between them.
// The reader is in memory mode only while a memory card is powered: no other driver would switch back.
type Slot struct {
	*ccid.Slot

	asked        bool // the reader has said whether it has the mode
	announces    bool
	infoEscape   byte // that it answers
	usualMode    byte
	switched     bool   // it may be in memory mode
	powered      bool   // in that mode
	lastATR      []byte // of that power-on
	rstMayBeHigh bool   // a script has broken off

	nackTried, reportsNack bool
}

// Attach gives a slot its memory cards.
func Attach(slot *frontend.Slot, port *ccid.Slot, _ frontend.Config) {
	s := &Slot{Slot: port}
	slot.Contacts, slot.Processor, slot.Memory = s, s, s
	slot.Release = func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = s.leave(ctx) // the next power-on tries again
	}
	if s.ask(context.Background()) == nil { // else a later power-on asks again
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

// State implements frontend.Contacts. It ends a memory mode whose card has left or lost power.
func (s *Slot) State(ctx context.Context) (frontend.State, error) {
	state, err := s.Slot.State(ctx)
	if err == nil && state != frontend.Active && s.switched {
		err = s.leave(ctx)
	}
	return state, err
}

// PowerOn implements processor.Port. It tries twice, since in memory mode a processor card passes for a blank I2C card.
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

// Reset implements memcard.Terminal. Any other ATR than that of a header is the firmware's own.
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

// Chip implements memcard.Terminal. Each command names its bus, so a change needs no reset.
func (s *Slot) Chip(ctx context.Context, t memcard.Type) (memcard.Chip, error) {
	if err := t.CheckPlain(); err != nil {
		return nil, err
	}
	if !s.powered {
		if err := s.enter(ctx); err != nil {
			return nil, err
		}
	}
	// Under RST, the chip would take the next command for more of the last, and answer nothing.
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
