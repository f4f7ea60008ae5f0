package scm

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/usb"
)

// Escapes.
const (
	escapeInfo    = 0x00
	escapeSetMode = 0x01
	escapeGetMode = 0x02
	escapeCard    = 0x08
	escapeNewInfo = 0x1E // of the CLOUD and uTrust models
)

const (
	modeISO    = 0x00
	modeMemory = 0x02 // also the bit in the reader's information that announces this mode

	// escapeWait is the time-out of the escapes in this file, none of which touches the card. It is short because
	// firmware that lacks an escape may never answer it.
	escapeWait = 2 * time.Second
)

var errStuck = errors.New("the reader will not leave its memory card mode; plug it in again")

// try sends an escape that the reader may refuse or ignore. In either case ok is false, and there is no error.
func (s *Slot) try(ctx context.Context, command ...byte) (answer []byte, ok bool, err error) {
	brief, cancel := context.WithTimeoutCause(ctx, escapeWait, usb.ErrTimeout)
	defer cancel()
	answer, err = s.Escape(brief, command)
	if ctx.Err() == nil && (processor.Failed(err) || errors.Is(err, usb.ErrTimeout)) {
		return nil, false, nil
	}
	return answer, err == nil, err
}

// ask finds out whether the reader has the memory mode. We cannot simply try the mode, because its number means
// something else on one of SCM's tokens. If the reader does not say, it is asked again for each card that gives no ATR.
func (s *Slot) ask(ctx context.Context) error {
	const modes = 2 // the offset of the byte that lists the modes in the reader's information
	escapes := []byte{escapeInfo, escapeNewInfo}
	if s.Capabilities().Level > processor.TPDU { // only the later models work above TPDU level
		escapes = []byte{escapeNewInfo, escapeInfo}
	}
	for _, escape := range escapes {
		info, _, err := s.try(ctx, escape)
		switch {
		case err != nil:
			return err
		case len(info) <= modes:
		case info[modes]&modeMemory == 0:
			s.asked = true
			return nil
		default:
			s.infoEscape = escape
			return s.askMode(ctx)
		}
	}
	return nil
}

func (s *Slot) askMode(ctx context.Context) error {
	mode, _, err := s.try(ctx, escapeGetMode)
	if len(mode) != 1 { // early firmware uses another format for its escapes
		return err
	}
	s.asked, s.announces, s.usualMode, s.switched = true, true, mode[0], mode[0] == modeMemory
	if s.switched {
		s.usualMode = modeISO // a process that was killed has left the reader in memory mode
	}
	return nil
}

// switchToMemory puts the reader into memory mode. The card must be off.
func (s *Slot) switchToMemory(ctx context.Context) error {
	s.switched = true
	_, ok, err := s.try(ctx, escapeSetMode, modeMemory)
	if err == nil && !ok {
		return fmt.Errorf("%w, and the reader did not switch to its memory card mode", processor.ErrMute)
	}
	return err
}

// leave powers the card down, and puts the reader back into the mode that processor cards, and other drivers, need.
func (s *Slot) leave(ctx context.Context) error {
	if !s.switched {
		return nil
	}
	s.powered = false
	_, left, err := s.try(ctx, escapeSetMode, s.usualMode) // before the power-off, as in the vendor's library
	if err = errors.Join(err, s.Slot.PowerOff(ctx)); err != nil {
		return err
	}
	if !left {
		if err := s.leaveWithCardOff(ctx); err != nil {
			return err
		}
	}
	s.switched = false
	return nil
}

// leaveWithCardOff tries again to leave memory mode, for a reader that refused while the card was powered. A second
// refusal is an error only if the reader says that it is in memory mode, since it may never have entered it.
func (s *Slot) leaveWithCardOff(ctx context.Context) error {
	_, left, err := s.try(ctx, escapeSetMode, s.usualMode)
	if left || err != nil {
		return err
	}
	mode, _, err := s.try(ctx, escapeGetMode)
	if len(mode) == 1 && mode[0] == modeMemory {
		return errStuck // in this mode, a processor card would be mistaken for a blank I2C card
	}
	return err
}
