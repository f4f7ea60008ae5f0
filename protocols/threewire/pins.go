package threewire

import (
	"context"

	"ifdmct/protocols/pins"
)

const (
	programPulses = 203 // erase and write
	counterPulses = 103 // write only
	comparePulses = 3

	// slowPhase is the number of steps in each half of a 16.7 kHz clock period. Programming needs 20 kHz or less, and
	// this leaves room for the adapter's tolerance.
	slowPhase = 6
)

// PinBus makes the signals of the 3-wire bus, one waveform for each command.
type PinBus struct{ Port pins.Port }

// frame returns a waveform that sends a command while RST is high. The rise of RST also ends whatever the card was
// doing.
func frame(command Command) *pins.Waveform {
	return pins.From(pins.Idle).Set(pins.RST, true, 1).SendBytes(command[:]).Set(pins.IO, true, 1).Set(pins.RST, false, 1)
}

// Output implements Bus.
func (b PinBus) Output(ctx context.Context, command Command, n int) ([]byte, error) {
	bits := 8
	if command.Operation() == ReadProtection {
		bits = 9
	}
	// The first bit appears after one further pulse.
	samples, err := frame(command).Send(true).Receive(bits*n).Play(ctx, b.Port)
	if err != nil || bits == 8 {
		return pins.Bytes(samples), err
	}
	pairs := make([]byte, 2*n)
	for i := range n {
		pairs[2*i] = pins.Bytes(samples[9*i:][:8])[0]
		if samples[9*i+8] {
			pairs[2*i+1] = 1
		}
	}
	return pairs, nil
}

// Process implements Bus. It does not check I/O, because it is not documented how a chip signals a refusal.
func (b PinBus) Process(ctx context.Context, command Command) error {
	pulses := programPulses
	switch command.Operation() {
	case Compare:
		pulses = comparePulses
	case WriteCounter:
		pulses = counterPulses
	}
	w := frame(command).Hold(slowPhase)
	for range pulses {
		w.Set(pins.CLK, true, slowPhase).Set(pins.CLK, false, slowPhase)
	}
	_, err := w.Play(ctx, b.Port)
	return err
}
