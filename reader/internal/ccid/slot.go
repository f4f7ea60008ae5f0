package ccid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/privacy"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
)

// Values of wLevelParameter and bChainParameter at APDU level.
const (
	chainMore      = 0x01 // another piece follows
	chainContinued = 0x02 // this is not the first piece
	chainNext      = 0x10 // empty: send the next piece
)

// Slot is one slot of a CCID reader. It implements frontend.Contacts and processor.Port.
type Slot struct {
	conn   *Conn
	number byte
	supply frontend.Supply
	fixed  atr.Class // 0 unless a program has chosen the voltage
}

// Number returns the slot's number, from 0.
func (s *Slot) Number() int { return int(s.number) }

// PowersOnInsertion reports whether the reader may power a new card by itself.
func (s *Slot) PowersOnInsertion() bool { return s.conn.desc.activates }

// FixVoltage implements frontend.Slot.FixVoltage.
func (s *Slot) FixVoltage(class atr.Class) bool {
	can := class&^s.conn.desc.voltages == 0
	if can {
		s.fixed = class
	}
	return can
}

// do sends a command, and turns a failure that the reader reports into an error.
func (s *Slot) do(ctx context.Context, k kind, specific [3]byte, data []byte, wait time.Duration) (answer, error) {
	a, err := s.conn.call(ctx, command{kind: k, slot: s.number, specific: specific, data: data, wait: wait})
	if err != nil {
		return nil, err
	}
	return a, a.err()
}

func (s *Slot) commandWait() time.Duration { return s.conn.config.Wait(frontend.CommandWait) }

// Capabilities implements processor.Port.
func (s *Slot) Capabilities() processor.Capabilities { return s.conn.desc.caps }

// State implements frontend.Contacts. The answer's presence bits are valid even if the reader flags a failure.
func (s *Slot) State(ctx context.Context) (frontend.State, error) {
	a, err := s.do(ctx, getSlotStatus, [3]byte{}, nil, s.commandWait())
	if a == nil {
		return frontend.Absent, err
	}
	return a.state(), nil
}

// PowerOff implements processor.Port.
func (s *Slot) PowerOff(ctx context.Context) error {
	a, err := s.do(ctx, powerOff, [3]byte{}, nil, s.conn.config.Timeout)
	s.supply.SwitchedOff()
	if a != nil && a.state() != frontend.Active {
		return nil
	}
	return err
}

// PowerOn implements processor.Port.
func (s *Slot) PowerOn(ctx context.Context, class atr.Class) ([]byte, error) {
	traits := s.conn.quirk.Traits
	if traits&catalog.PowerOffFirst != 0 {
		if err := s.PowerOff(ctx); err != nil {
			return nil, err
		}
	}
	voltage := [3]byte{byte(bits.Len8(uint8(cmp.Or(s.fixed, class&s.conn.desc.caps.Classes))))}
	s.supply.AwaitFall(ctx)
	a, err := s.activate(ctx, voltage)
	again := processor.Failed(err) && traits&catalog.RepeatPowerOn != 0
	if processor.Failed(err) && a.code() == errorEMV && traits&catalog.StartsInEMV != 0 {
		_, err = s.Escape(ctx, []byte{0x1F, 0x01}) // Gemalto's "set mode", to ISO
		again = err == nil
	}
	if again {
		a, err = s.activate(ctx, voltage)
	}
	if err != nil {
		return nil, err
	}
	return a.data()[:min(len(a.data()), atr.MaxLength)], nil // pcscd takes no more
}

// PowerOnAtFiveVolts powers a memory card, which needs 5 V for writing. It asks for that voltage even on a reader that
// would choose one by itself. If the reader refuses, it falls back to an ordinary power-on.
func (s *Slot) PowerOnAtFiveVolts(ctx context.Context) ([]byte, error) {
	const fiveVolts = 1
	if desc := s.conn.desc; s.fixed == 0 && desc.caps.Classes == 0 && desc.voltages&atr.ClassA != 0 {
		s.supply.AwaitFall(ctx)
		a, err := s.activate(ctx, [3]byte{fiveVolts})
		if err == nil {
			return a.data(), nil
		}
		if !errors.Is(err, processor.ErrRefused) {
			return nil, err
		}
	}
	return s.PowerOn(ctx, atr.ClassA)
}

func (s *Slot) activate(ctx context.Context, voltage [3]byte) (answer, error) {
	return s.do(ctx, powerOn, voltage, nil, s.conn.config.Timeout)
}

// Escape sends a vendor command. It does not enforce the reader's maximum message size, because Alcor's own commands
// exceed that.
func (s *Slot) Escape(ctx context.Context, data []byte) ([]byte, error) {
	a, err := s.do(ctx, escape, [3]byte{}, data, s.conn.config.Timeout)
	if err != nil {
		return nil, err
	}
	return a.data(), nil
}

// Exchange implements processor.Port.
func (s *Slot) Exchange(ctx context.Context, r processor.Request) ([]byte, error) {
	switch s.conn.desc.caps.Level {
	case processor.Character:
		return s.exchangeCharacters(ctx, r)
	case processor.TPDU:
		return s.exchangeOnce(ctx, r, r.Data, 0)
	default:
		return s.exchangeAPDU(ctx, r)
	}
}

func (s *Slot) exchangeOnce(ctx context.Context, r processor.Request, data []byte, level int) ([]byte, error) {
	a, err := s.transfer(ctx, r, data, level)
	if err != nil {
		return nil, frontend.Unanswered(err)
	}
	return a.data(), nil
}

// exchangeCharacters serves a reader at character level. It splits a request whose answer would exactly fill its last
// USB packet, because the Oz776 does not send the empty packet that should end such an answer.
func (s *Slot) exchangeCharacters(ctx context.Context, r processor.Request) ([]byte, error) {
	if (headerSize+r.Expect)%s.conn.pipe.PacketSize() != 0 {
		return s.exchangeOnce(ctx, r, r.Data, r.Expect)
	}
	most, err := s.exchangeOnce(ctx, r, r.Data, r.Expect-1)
	if err != nil {
		return nil, err
	}
	last, err := s.exchangeOnce(ctx, r, nil, 1)
	return append(most, last...), err
}

func (s *Slot) transfer(ctx context.Context, r processor.Request, data []byte, level int) (answer, error) {
	isWholeCommand := r.Protocol == atr.T0 || s.conn.desc.caps.Level > processor.TPDU
	if r.CardTime != 0 && isWholeCommand && s.conn.quirk.Traits&catalog.WaitsInSilence != 0 {
		r.CardTime = s.conn.config.BusyLimit
	}
	a, err := s.do(ctx, xfrBlock, [3]byte{r.Extension, byte(level), byte(level >> 8)}, data, s.conn.config.ExchangeWait(r))
	if err == nil && a.state() == frontend.Absent {
		return nil, frontend.ErrNoCard // the card has left, so the data may have been read from an empty socket
	}
	return a, err
}

// exchangeAPDU splits a long command into a chain of messages, and joins a chained answer. Several readers chain their
// answers even at short APDU level.
func (s *Slot) exchangeAPDU(ctx context.Context, r processor.Request) ([]byte, error) {
	size := len(r.Data)
	if s.conn.desc.caps.Level == processor.ExtendedAPDU {
		size = s.conn.desc.caps.MaxPayload
	}
	// The later pieces of a chain do not start with the APDU's header, and may not end with the status word. So the
	// trace must not show their first or last bytes.
	inner := privacy.With(ctx, privacy.Marking{Level: privacy.Of(ctx).Level})
	var a answer
	var err error
	for rest, position := r.Data, 0; ; ctx, position = inner, chainContinued {
		if len(rest) <= size {
			a, err = s.transfer(ctx, r, rest, position)
			break
		}
		if _, err = s.transfer(ctx, r, rest[:size], position|chainMore); err != nil {
			break
		}
		rest = rest[size:]
	}
	if err != nil {
		return nil, err
	}
	response := a.data()
	for a.specific()&^chainContinued == chainMore {
		a, err = s.transfer(inner, r, nil, chainNext)
		if err != nil {
			return nil, err
		}
		response = append(response, a.data()...)
		if len(response) > maxMessage {
			return nil, fmt.Errorf("the reader's chained answer exceeds %d bytes", maxMessage)
		}
		if len(a.data()) == 0 && a.specific()&chainMore != 0 {
			return nil, errors.New("the reader's chained answer has an empty piece")
		}
	}
	return response, nil
}
