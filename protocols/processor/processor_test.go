package processor_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/processor"
)

// reader works at APDU level and sends the PPS itself. Its card answers 90 00 to everything.
type reader struct {
	atr     []byte
	maxRate int
	only    atr.Class // the only voltage class at which the card answers; 0 for any
	failure error     // the error that the next SetParameters returns
	events  []string
}

func (r *reader) Capabilities() processor.Capabilities {
	return processor.Capabilities{
		Level: processor.ShortAPDU, T0: true, T1: true, SendsPPS: true,
		Classes: atr.ClassA | atr.ClassB, ClockKHz: 4000, MaxRate: r.maxRate, MaxPayload: 261,
	}
}

func (r *reader) PowerOn(_ context.Context, class atr.Class) ([]byte, error) {
	if r.only != 0 && class != r.only {
		return nil, processor.ErrMute
	}
	r.events = append(r.events, "ATR")
	return r.atr, nil
}

func (*reader) PowerOff(context.Context) error { return nil }

func (r *reader) SetParameters(_ context.Context, p processor.Parameters) (atr.Speed, error) {
	err := r.failure
	r.failure = nil
	r.events = append(r.events, fmt.Sprintf("%v at %02X", p.Protocol, byte(p.Agreed)))
	return p.Agreed, err
}

func (*reader) Protocol(context.Context) (atr.Protocol, error) { return atr.T0, nil }

func (*reader) Exchange(context.Context, processor.Request) ([]byte, error) {
	return []byte{0x90, 0x00}, nil
}

var (
	fastCard     = []byte{0x3B, 0x10, 0x96} // T=0, up to 250,000 bit/s at 4 MHz
	selectMaster = []byte{0x00, 0xA4, 0x00, 0x0C}
)

func reset(t *testing.T, r *reader) *processor.Card {
	card := processor.New(r, processor.Options{BusyLimit: time.Minute, Voltage: atr.ClassA})
	if _, err := card.Reset(t.Context()); err != nil {
		t.Fatal(err)
	}
	return card
}

func TestTransmitStartsTheFastestSpeedThatTheReaderReaches(t *testing.T) {
	card := processor.New(&reader{atr: fastCard, maxRate: 130_000}, processor.Options{BusyLimit: time.Minute})
	if answer, err := card.Reset(t.Context()); err != nil || string(answer) != string(fastCard) {
		t.Fatalf("ATR % X, %v", answer, err)
	}
	response, err := card.Transmit(t.Context(), card.DefaultProtocol(), selectMaster)
	if err != nil || string(response) != "\x90\x00" || card.Rate() != 125_000 {
		t.Errorf("% X, %v, at %d bit/s", response, err, card.Rate())
	}
}

func TestMuteCardIsTriedAtTheNextVoltage(t *testing.T) {
	if class := reset(t, &reader{atr: fastCard, only: atr.ClassB}).Class(); class != atr.ClassB {
		t.Errorf("class %v", class)
	}
}

func TestProtocolThatTheCardLacksIsRefused(t *testing.T) {
	if err := reset(t, &reader{atr: fastCard}).Select(t.Context(), atr.T1); !errors.Is(err, processor.ErrProtocol) {
		t.Errorf("got %v", err)
	}
}

func TestStartAfterAFailedOneResetsTheCard(t *testing.T) {
	r := &reader{atr: fastCard, maxRate: 250_000, failure: io.ErrUnexpectedEOF}
	card := reset(t, r)
	first, second := card.Select(t.Context(), atr.T0), card.Select(t.Context(), atr.T0)
	if got := strings.Join(r.events, ", "); first == nil || second != nil || got != "ATR, T=0 at 96, ATR, T=0 at 96" {
		t.Errorf("%v, then %v: %s", first, second, got)
	}
}
