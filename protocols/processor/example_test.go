package processor_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/processor"
)

// examplePort stands in for your reader. It imitates a reader that exchanges whole APDUs and sends the PPS itself.
type examplePort struct{}

func (examplePort) Capabilities() processor.Capabilities {
	return processor.Capabilities{
		Level: processor.ShortAPDU, T0: true, T1: true, SendsPPS: true,
		ClockKHz: 4000, MaxRate: 130_000, MaxPayload: 261,
	}
}

// PowerOn returns the ATR of a T=0 card that can run at up to 250,000 bit/s with a 4 MHz clock.
func (examplePort) PowerOn(context.Context, atr.Class) ([]byte, error) {
	return []byte{0x3B, 0x10, 0x96}, nil
}

func (examplePort) PowerOff(context.Context) error { return nil }

// SetParameters accepts the proposed speed.
func (examplePort) SetParameters(_ context.Context, p processor.Parameters) (atr.Speed, error) {
	return p.Agreed, nil
}

func (examplePort) Protocol(context.Context) (atr.Protocol, error) { return atr.T0, nil }

// Exchange answers every command with 90 00.
func (examplePort) Exchange(context.Context, processor.Request) ([]byte, error) {
	return []byte{0x90, 0x00}, nil
}

// This example powers a card up and sends it one command, at the fastest speed that both card and reader support.
func Example() {
	ctx := context.Background()
	card := processor.New(examplePort{}, processor.Options{BusyLimit: time.Minute})
	answer, err := card.Reset(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("ATR: % X\n", answer)

	selectMasterFile := []byte{0x00, 0xA4, 0x00, 0x0C}
	response, err := card.Transmit(ctx, card.DefaultProtocol(), selectMasterFile)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% X at %d bit/s\n", response, card.Rate())
	// Output:
	// ATR: 3B 10 96
	// 90 00 at 125000 bit/s
}
