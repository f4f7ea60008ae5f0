package twowire

import (
	"context"
	"fmt"
	"slices"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
)

// A waveform cannot react to the card, so it holds enough pulses for the slowest case. Spare pulses do no harm (2WBP
// 4.2.5).
const (
	programPulses = 260 // erase and write: 2 x 2.5 ms at 50 kHz
	comparePulses = 8
	extraRounds   = 3 // further rounds of programPulses, for a slow chip from another maker
)

// PinBus makes the signals of the 2-wire bus, one waveform for each command.
type PinBus struct{ Port pins.Port }

func frame(command []byte) *pins.Waveform {
	return pins.From(pins.Idle).Start().SendBytes(command).Stop()
}

// Output implements Bus. It ends a read of main memory with a break, since the card ignores a START while it has more
// to send.
func (b PinBus) Output(ctx context.Context, command []byte, n int) ([]byte, error) {
	w := frame(command).Receive(8 * n).Send(true) // the further pulse of 4.2.4
	if command[0] == ReadMain {
		w.Break()
	}
	samples, err := w.Play(ctx, b.Port)
	return pins.Bytes(samples), err
}

// Probe is like Output, but is safe for a card that may not be a 2-wire card. It ends the read with a reset instead of
// a break, which would prepare a phone card for a write. Use it only on a card that is not open.
func (b PinBus) Probe(ctx context.Context, command []byte, n int) ([]byte, error) {
	samples, err := frame(command).Receive(8*n).Reset().Play(ctx, b.Port)
	if err != nil {
		return nil, err
	}
	return pins.Bytes(samples)[:n], nil
}

// Process implements Bus.
func (b PinBus) Process(ctx context.Context, command []byte) error {
	pulses := programPulses
	if command[0] == Compare {
		pulses = comparePulses
	}
	w := frame(command).Receive(pulses)
	for range 1 + extraRounds {
		samples, err := w.Play(ctx, b.Port)
		if err != nil || !slices.Contains(samples[len(samples)-2:], false) {
			return err
		}
		w = pins.From(pins.Idle).Receive(programPulses)
	}
	return fmt.Errorf("%w: it keeps holding I/O low", memcard.ErrNoAnswer)
}
