// Package pins builds the waveforms on the contacts of a synchronous card. It also has the sequences that all three
// buses share: activation, reset and deactivation.
//
// To use hardware that drives the contacts directly, implement [Port]. Packages twowire, threewire and sdap send their
// commands through it.
package pins

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// State is the set of contacts that the terminal holds high.
type State uint8

// The contacts. IO is open-drain: "high" releases it to the card.
const (
	VCC State = 1 << iota
	RST
	CLK
	IO
)

// Idle is the state of an activated card between commands.
const Idle = VCC | IO

// Step is how long each State of a waveform lasts: a quarter of a 50 kHz clock period.
const Step = 5 * time.Microsecond

// Port drives the contacts of one card.
type Port interface {
	// Play holds each state for one Step, with no gap between them, and leaves the contacts in the last state. It
	// returns the level of I/O at the end of every step. The next call may overwrite the returned slice.
	Play(ctx context.Context, states []State) ([]bool, error)
}

// Waveform collects the states of one command, and the steps at which I/O is to be sampled. The zero value is empty,
// with every contact low.
type Waveform struct {
	states  []State
	samples []run
	now     State
}

// run is a series of evenly spaced steps at which I/O is sampled.
type run struct{ first, stride, count int32 }

// From returns a waveform that begins with one step of s.
func From(s State) *Waveform {
	w := &Waveform{now: s}
	return w.Hold(1)
}

// Hold keeps the present state for n more steps.
func (w *Waveform) Hold(n int) *Waveform {
	for range n {
		w.states = append(w.states, w.now)
	}
	return w
}

// Set changes contacts and holds the new state for n steps.
func (w *Waveform) Set(contacts State, high bool, n int) *Waveform {
	w.now &^= contacts
	if high {
		w.now |= contacts
	}
	return w.Hold(n)
}

// Sample makes Play return the level of I/O at the end of the step that was added last.
func (w *Waveform) Sample() *Waveform {
	step := int32(len(w.states) - 1)
	if len(w.samples) > 0 {
		r := &w.samples[len(w.samples)-1]
		if r.count == 1 {
			r.stride = step - r.first
		}
		if step == r.first+r.count*r.stride {
			r.count++
			return w
		}
	}
	w.samples = append(w.samples, run{first: step, count: 1})
	return w
}

// Grow makes room for n more pulses, which saves a long waveform from being copied as it grows.
func (w *Waveform) Grow(n int) *Waveform {
	const stepsPerPulse, spare = 4, 256 // spare is room for the steps that end a command
	if need := stepsPerPulse * n; need > cap(w.states)-len(w.states) {
		w.states = slices.Grow(w.states, need+spare)
		w.samples = slices.Grow(w.samples, n/8)
	}
	return w
}

// Send gives one 50 kHz pulse. I/O changes in the middle of the low phase before it.
func (w *Waveform) Send(bit bool) *Waveform {
	return w.Set(IO, bit, 1).Set(CLK, true, 2).Set(CLK, false, 1)
}

// SendBytes sends data, low bit first.
func (w *Waveform) SendBytes(data []byte) *Waveform {
	for _, b := range data {
		for i := range 8 {
			w.Send(b>>i&1 != 0)
		}
	}
	return w
}

// Receive gives n pulses at 50 kHz with I/O released, and samples it while CLK is high.
func (w *Waveform) Receive(n int) *Waveform {
	w.Grow(n)
	for range n {
		w.Set(IO, true, 1).Set(CLK, true, 2).Sample().Set(CLK, false, 1)
	}
	return w
}

// Start gives a START condition: a clock pulse during which I/O falls.
func (w *Waveform) Start() *Waveform { return w.condition(true) }

// Stop gives a STOP condition: a clock pulse during which I/O rises.
func (w *Waveform) Stop() *Waveform { return w.condition(false) }

func (w *Waveform) condition(before bool) *Waveform {
	return w.Set(IO, before, 1).Set(CLK, true, 1).Set(IO, !before, 1).Set(CLK, false, 1)
}

// Break gives a pulse on RST with no clock pulse during it, which ends a 2-wire card's output. On a phone card the same
// pulse prepares a write, so use it only on a card that is known to be 2-wire.
func (w *Waveform) Break() *Waveform { return w.Set(RST, true, 2).Set(RST, false, 1) }

// Reset gives a synchronous reset, and samples the 32 bits of the answer. It adds one more pulse, which makes a 2-wire
// card release I/O (2WBP 4.2.2). A 3-wire card keeps sending until RST rises.
func (w *Waveform) Reset() *Waveform {
	w.Set(RST, true, 2).Set(CLK, true, 4).Set(CLK, false, 2).Set(RST, false, 2)
	return w.Receive(32).Send(true)
}

// Play sends the waveform as a whole and returns its samples.
func (w *Waveform) Play(ctx context.Context, port Port) ([]bool, error) {
	levels, err := port.Play(ctx, w.states)
	if err != nil {
		return nil, err
	}
	if len(levels) != len(w.states) {
		return nil, fmt.Errorf("the port returned %d levels for %d steps", len(levels), len(w.states))
	}
	var total int32
	for _, r := range w.samples {
		total += r.count
	}
	samples := make([]bool, 0, total)
	for _, r := range w.samples {
		for i := range r.count {
			samples = append(samples, levels[r.first+i*r.stride])
		}
	}
	return samples, nil
}

// Bytes packs samples that came low bit first.
func Bytes(samples []bool) []byte {
	data := make([]byte, len(samples)/8)
	for i, high := range samples[:8*len(data)] {
		if high {
			data[i/8] |= 1 << (i % 8)
		}
	}
	return data
}
