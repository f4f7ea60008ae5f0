package acr38

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"ifdmct/protocols/privacy"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

const (
	frameStart   = 0x01
	headerSize   = 4
	maxFrame     = 512
	maxStrays    = 64
	maxLeftovers = 8 // the most status answers that we expect failed requests to have left in the pipe

	statusSize = 16 // of the answer to insStatus
	nameSize   = 10 // of the firmware's name, with which that answer starts
)

// link carries frames to and from the reader.
//
// Frames have no sequence numbers, so a late answer could be mistaken for the answer to a later command. To prevent
// that, each command is followed by a status request, whose answer is easy to recognise. Whatever arrives before that
// answer is dropped.
type link struct {
	pipe    *usb.Pipe
	config  frontend.Config
	framing usb.Framing
	name    []byte // the firmware's name; nil until the first status
	unsure  bool   // the pipe may still hold an old answer
	failed  int    // status requests that have failed since the last command; their answers may still be in the pipe
}

func newLink(pipe *usb.Pipe, config frontend.Config) *link {
	return &link{pipe: pipe, config: config, unsure: true, framing: usb.Framing{
		Header: headerSize, Limit: maxFrame, ByPacket: true,
		Length: func(header []byte) int64 { return int64(binary.BigEndian.Uint16(header[2:])) },
	}}
}

func (l *link) isStatus(frame []byte) bool {
	return len(frame) == headerSize+statusSize && frame[1] == 0 && bytes.HasPrefix(frame[headerSize:], l.name)
}

// exchange sends a frame and returns its answer. For a status request, that is the first frame that is a status. For
// any other command, it is the first frame that is not.
func (l *link) exchange(ctx context.Context, instruction byte, data []byte, wait time.Duration) (frame []byte, err error) {
	command := append(binary.BigEndian.AppendUint16([]byte{frameStart, instruction}, uint16(len(data))), data...)
	err = l.pipe.Exchange(ctx, command, wait, func(x *usb.Exchange) error {
		for range maxStrays {
			var whole bool
			frame, whole, err = l.framing.Read(x)
			switch {
			case err != nil:
				return err
			case len(frame) == 0:
			case whole && frame[0] == frameStart && l.isStatus(frame) == (instruction == insStatus):
				return nil
			case instruction != insStatus && !l.isStatus(frame):
				return fmt.Errorf("the reader's answer of %d bytes is not a valid frame", len(frame))
			}
		}
		return fmt.Errorf("the reader sent %d frames, none of them the answer", maxStrays)
	})
	return frame, err
}

// status returns the slot's state. Afterwards, the pipe can hold nothing except further status answers.
func (l *link) status(ctx context.Context) (frontend.State, error) {
	const tries = 3 // the first packet after a cleared halt or a restart can get lost
	var err error
	for range tries {
		var frame []byte
		frame, err = l.exchange(privacy.With(ctx, privacy.Marking{}), insStatus, nil, l.config.Wait(frontend.CommandWait))
		l.unsure = err != nil
		if err == nil {
			l.name = frame[headerSize:][:nameSize]
			return [...]frontend.State{frontend.Absent, frontend.Inactive, frontend.Absent, frontend.Active}[frame[len(frame)-1]&3], nil
		}
		l.failed = min(l.failed+1, maxLeftovers)
		if errors.Is(err, usb.ErrGone) || ctx.Err() != nil {
			break
		}
	}
	return frontend.Absent, err
}

// currentStatus repeats the status request until the answer cannot be an old one. The first answer may be a repeat, and
// each failed request may have left one more old answer in the pipe.
func (l *link) currentStatus(ctx context.Context) (state frontend.State, err error) {
	for asked := 0; err == nil && asked < 2+l.failed; asked++ {
		state, err = l.status(ctx)
	}
	return state, err
}

func (l *link) call(ctx context.Context, instruction byte, data []byte, wait time.Duration) ([]byte, error) {
	if l.unsure {
		if _, err := l.status(ctx); err != nil {
			return nil, err
		}
	}
	l.unsure = true
	frame, err := l.exchange(ctx, instruction, data, wait)
	if err != nil {
		return nil, err
	}
	l.failed = 0 // the exchange has dropped any old status answers
	switch state, err := l.status(ctx); {
	case err != nil:
		return nil, err
	case state == frontend.Absent:
		return nil, frontend.ErrNoCard
	}
	if code := frame[1]; code != 0 {
		return nil, fmt.Errorf("%w (reader status %02X)", cause(code), code)
	}
	return frame[headerSize:], nil
}

func cause(status byte) error {
	switch status {
	case 0xFA:
		return frontend.ErrNoCard
	case 0xFE:
		return processor.ErrMute
	case 0xFD, 0xFC, 0xF8: // parity, overrun, bad TS
		return processor.ErrGarbled
	}
	return processor.ErrRefused
}
