package processor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/privacy"
	"ifdmct/protocols/t0"
	"ifdmct/protocols/t1"
)

const (
	headerSize = 4
	margin     = 2 * time.Second // for the reader and the bus, on top of the card's own times
)

// dataInstructions are the commands whose data a trace may show if the user asks for it. All other commands are secret.
// We list the harmless commands because cards invent their own, so a list of those that carry PINs could never be
// complete.
var dataInstructions = []byte{
	0xA4,       // SELECT
	0xB0, 0xB1, // READ BINARY
	0xB2, 0xB3, // READ RECORD
	0xC0,       // GET RESPONSE
	0xCA, 0xCB, // GET DATA
	0xEE, // the virtual cards' echo
}

// DefaultProtocol returns the protocol in use. If no protocol has been started, it returns the one that the card uses
// without a PPS.
func (c *Card) DefaultProtocol() atr.Protocol {
	if c.selected {
		return c.protocol
	}
	return c.atr.Default()
}

// CanUse reports whether protocol is the one in use. If no protocol has been started, it reports whether this one could
// be started.
func (c *Card) CanUse(protocol atr.Protocol) bool {
	if c.selected {
		return protocol == c.protocol
	}
	return c.checkProtocol(protocol) == nil
}

// Transmit sends a command APDU and returns the response APDU. It first starts the protocol if that has not been done,
// because pcscd 1.9.9 does not start it after falling back to the card's first protocol.
func (c *Card) Transmit(ctx context.Context, protocol atr.Protocol, command []byte) ([]byte, error) {
	// As with libccid, it is left to the card to reject a malformed command. The exception is an incomplete header on
	// T=0, where the card would wait for the missing bytes.
	if len(command) == 0 || (len(command) < headerSize && protocol == atr.T0) {
		return nil, fmt.Errorf("%w: %d bytes", apdu.ErrMalformed, len(command))
	}
	if c.selected && protocol != c.protocol {
		return nil, fmt.Errorf("%w: the card is running %v", ErrProtocol, c.protocol)
	}
	if err := c.Select(ctx, protocol); err != nil {
		return nil, err
	}
	c.deadline = time.Now().Add(c.options.BusyLimit)
	response, err := c.exchange(privacy.With(ctx, c.marking(command)), command)
	if errors.Is(err, t1.ErrDeactivate) {
		if offErr := c.PowerDown(ctx); offErr != nil || !c.options.Strict {
			return nil, errors.Join(err, offErr)
		}
		return apdu.Fault.Response(nil), nil // MCT 6.2.10
	}
	// A reader that runs the protocol itself may return the ATR of a card that has restarted as if it were the answer.
	if err == nil && bytes.Equal(response, c.raw) {
		return nil, errors.Join(errors.New("the card has sent its ATR, so it has restarted and its state is lost"), c.PowerDown(ctx))
	}
	if protocol == atr.T0 && err != nil && c.brokenOff(err) {
		return nil, errors.Join(err, c.PowerDown(ctx))
	}
	if err == nil && len(response) < 2 {
		return nil, fmt.Errorf("%w: it has no status word", ErrGarbled)
	}
	return response, err
}

// brokenOff reports whether a T=0 command may have stopped halfway. T=0 cannot resynchronise:
// the card would take the next command's header for this one's data, which may be a PIN.
func (c *Card) brokenOff(err error) bool {
	if c.caps.Level == Character {
		return !errors.Is(err, apdu.ErrMalformed) && !errors.Is(err, t0.ErrExtended)
	}
	return errors.Is(err, ErrMute) || errors.Is(err, ErrGarbled)
}

// Privacy returns the privacy level of the data in a command and in its answer.
func Privacy(command []byte) privacy.Level {
	if len(command) > 1 && slices.Contains(dataInstructions, command[1]) {
		return privacy.Private
	}
	return privacy.Secret
}

func (c *Card) marking(command []byte) privacy.Marking {
	level := Privacy(command)
	switch {
	case c.caps.Level == Character:
		return privacy.Marking{Level: level}
	case c.session != nil:
		return privacy.Marking{Level: level, CommandHead: t1.PrologueSize, AnswerHead: t1.PrologueSize}
	}
	return privacy.APDU(level)
}

func (c *Card) exchange(ctx context.Context, command []byte) ([]byte, error) {
	switch {
	case c.session != nil:
		return c.session.Transmit(ctx, command)
	case c.caps.Level == Character:
		return t0.Transmit(ctx, characterLine{c}, command)
	case c.caps.Level == TPDU:
		tpdu, err := t0.TPDU(command)
		if errors.Is(err, t0.ErrExtended) {
			return nil, err
		}
		// A command that does not parse is sent as it is. The reader and the card may well answer it.
		if err == nil {
			command = tpdu[:min(len(tpdu), len(command))] // readers add the P3 of case 1 themselves
		}
	}
	if c.caps.Level != ExtendedAPDU && len(command) > c.caps.MaxPayload {
		return nil, fmt.Errorf("%w: %d bytes, where it takes %d", ErrTooLong, len(command), c.caps.MaxPayload)
	}
	response, err := c.port.Exchange(ctx, Request{Data: command, Protocol: c.protocol, CardTime: c.hiddenTime()})
	if errors.Is(err, ErrRefused) && c.caps.Level == ShortAPDU {
		if parsed, _ := apdu.Parse(command); parsed.Extended {
			return nil, fmt.Errorf("%w: it carries only short APDUs, with up to 255 bytes of data in a command and 256 in an answer: %w", ErrTooLong, err)
		}
	}
	return response, err
}

// hiddenTime returns how long a command may take on a reader that does not pass on the card's requests for more time.
// Like libccid, it allows one waiting time for each character of the longest answer.
func (c *Card) hiddenTime() time.Duration {
	const characters = 261
	if c.protocol == atr.T0 {
		return characters * c.atr.WaitingTime(c.caps.ClockKHz)
	}
	speed := c.speed
	return c.frameTime() + c.atr.BlockWaitingTime(speed, c.caps.ClockKHz) + characters*c.atr.CharacterWaitingTime(speed, c.caps.ClockKHz)
}

// step makes one of the exchanges of a command. It fails if the command as a whole has exceeded the BusyLimit.
func (c *Card) step(ctx context.Context, r Request) ([]byte, error) {
	if time.Now().After(c.deadline) {
		return nil, fmt.Errorf("the card is still busy after %v", c.options.BusyLimit)
	}
	r.Protocol = c.protocol
	return c.port.Exchange(ctx, r)
}

// frameTime returns a time that is longer than the longest block takes to send, at any speed that we agree to.
func (c *Card) frameTime() time.Duration {
	const characters = 2 * (t1.MaxField + 5)
	slowest := max(c.speed.ETU(c.caps.ClockKHz), atr.DefaultSpeed.ETU(c.caps.ClockKHz))
	return margin + characters*time.Duration(12+int(c.atr.GuardTime))*slowest
}

// characterLine is a t0.Line on a reader at character level.
type characterLine struct{ *Card }

func (l characterLine) Exchange(ctx context.Context, out []byte, n int) ([]byte, error) {
	// The reader times each character; allow for a card that is slow with several.
	wait := l.frameTime() + time.Duration(min(n, 8))*l.atr.WaitingTime(l.caps.ClockKHz)
	return l.step(ctx, Request{Data: out, Expect: n, Wait: wait})
}

// blockLink is a t1.Link on a reader at character or TPDU level.
type blockLink struct{ *Card }

func (l blockLink) Exchange(ctx context.Context, block []byte, extension uint8) ([]byte, error) {
	wait := time.Duration(max(extension, 1)) * l.hiddenTime()
	in, err := l.step(ctx, Request{Data: block, Expect: t1.PrologueSize, Extension: extension, Wait: wait, CardTime: wait})
	if err == nil && len(in) >= t1.PrologueSize && !startsLikeATR(in) {
		size := t1.PrologueSize + int(in[2]) + t1.EpilogueSize(l.atr.CRC)
		if l.caps.Level == Character && len(in) == t1.PrologueSize {
			var rest []byte
			rest, err = l.step(ctx, Request{Expect: size - len(in), Wait: wait, CardTime: wait})
			in = append(in, rest...)
		}
		in = in[:min(len(in), size)] // libccid ignores what follows a block too
	}
	switch {
	case errors.Is(err, ErrMute), errors.Is(err, ErrUnanswered): // T=1 then sends an R-block, which cannot make the card run a command twice
		return nil, fmt.Errorf("%w: %w", t1.ErrSilent, err)
	case errors.Is(err, ErrGarbled):
		return nil, fmt.Errorf("%w: %w", t1.ErrDamaged, err)
	}
	return in, err
}

// startsLikeATR reports whether in begins with an ATR's first byte. Its third byte is then not the length of a block.
func startsLikeATR(in []byte) bool { return in[0] == 0x3B || in[0] == 0x3F }
