package sdap

import (
	"context"
	"math/bits"
	"slices"
	"time"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
)

// PinBus makes the signals of the I2C bus at 50 kHz, one waveform for each transaction.
type PinBus struct{ Port pins.Port }

// MaxRead implements Bus.
func (PinBus) MaxRead() int { return 256 }

// MaxWrite implements LargeBus.
func (PinBus) MaxWrite() int { return 256 }

// Read implements Bus.
func (b PinBus) Read(ctx context.Context, a Address, n int) ([]byte, error) {
	address := a.Bytes()
	w := pins.From(pins.Idle).Grow(9 * (len(address) + 1 + n))
	send(w.Start(), address...)
	send(w.Start(), address[0]|1)
	for i := range n {
		w.Receive(8).Send(i == n-1) // acknowledge all but the last
	}
	samples, err := b.play(ctx, w.Stop(), len(address)+1)
	data := pins.Bytes(samples)
	for i, b := range data {
		data[i] = bits.Reverse8(b)
	}
	return data, err
}

// Write implements Bus.
func (b PinBus) Write(ctx context.Context, a Address, data []byte) error {
	return b.write(ctx, a, data, usualWriteCycle) // waiting here is cheaper than a poll over USB
}

func (b PinBus) writeWithoutPause(ctx context.Context, a Address, data []byte) error {
	return b.write(ctx, a, data, 0)
}

func (b PinBus) write(ctx context.Context, a Address, data []byte, pause time.Duration) error {
	message := append(a.Bytes(), data...)
	w := pins.From(pins.Idle)
	send(w.Start(), message...)
	_, err := b.play(ctx, w.Stop().Hold(int(pause/pins.Step)), len(message))
	return err
}

// send clocks bytes out high bit first, and samples the acknowledge of each.
func send(w *pins.Waveform, data ...byte) {
	for _, b := range data {
		w.SendBytes([]byte{bits.Reverse8(b)}).Receive(1)
	}
}

// play returns the samples after the acknowledges.
func (b PinBus) play(ctx context.Context, w *pins.Waveform, acknowledges int) ([]bool, error) {
	samples, err := w.Play(ctx, b.Port)
	if err != nil {
		return nil, err
	}
	if slices.Contains(samples[:acknowledges], true) {
		return nil, memcard.ErrNoAnswer
	}
	return samples[acknowledges:], nil
}
