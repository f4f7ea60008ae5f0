package ftdi

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ifdmct/protocols/pins"
	"ifdmct/protocols/privacy"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

// Vendor is FTDI's USB vendor ID.
const Vendor = 0x0403

// chip describes a model of FTDI chip whose bit-bang timing can be trusted. The FT232R's timing cannot: see
// docs/ftdi.md.
type chip struct {
	reference int    // the reference clock of the baud rate generator, in Hz
	index     uint16 // is sent with the divisor, and selects that clock
	ratio     int    // samples per baud
}

var chips = map[uint16]chip{
	0x6014: {reference: 12_000_000, index: 0x0201, ratio: 5}, // FT232H
	0x6015: {reference: 3_000_000, ratio: 16},                // FT-X
}

// Products are the USB product IDs that are served.
var Products = []uint16{0x6014, 0x6015}

// Vendor requests.
const (
	requestReset    = 0x00
	requestBaudRate = 0x03
	requestLatency  = 0x09
	requestBitMode  = 0x0B
	requestReadPins = 0x0C

	flushBoth   = 0
	modeSerial  = 0x00 << 8
	modeBitBang = 0x04 << 8 // synchronous
	portA       = 1
)

const (
	statusSize = 2 // modem and line status, at the start of every packet
	latencyMS  = 1
	maxRead    = 16 << 10
	maxLeadIn  = 8
)

// adapter is an FTDI chip in synchronous bit-bang mode. For each byte that it receives, it first samples its pins, and
// then sets them to that byte.
type adapter struct {
	device usb.Device
	pipe   *usb.Pipe
	config frontend.Config
	chip   chip

	outputs, rest byte // which pins we drive, and their levels with the card off
	level         byte // the pins' levels as they were last set
	leadIn        int
	out, samples  []byte // buffers
	running       bool   // false after a failed waveform, which may have stopped anywhere

	halves    int  // the measured sample rate, in halves of the assumed rate (2 is as assumed); 0 until it is measured
	lostLevel bool // the chip has not kept a level that was written to a pin while it was an input
}

// newAdapter claims the chip. The caller closes the device.
func newAdapter(d usb.Device, description usb.Description, outputs, rest byte, config frontend.Config) (*adapter, error) {
	kind, ok := chips[description.Product]
	if !ok || description.Vendor != Vendor || len(description.Interfaces) == 0 || description.Interfaces[0].BulkIn.PacketSize <= statusSize {
		return nil, errors.New("the adapter is neither an FT232H nor an FT-X")
	}
	if config.FTDIRatio != 0 {
		kind.ratio = config.FTDIRatio
	}
	intf := description.Interfaces[0]
	if err := d.Claim(intf, true); err != nil {
		return nil, err
	}
	return &adapter{device: d, pipe: usb.NewPipe(d, intf, config.Recorder, 0), config: config, chip: kind, outputs: outputs, rest: rest}, nil
}

// start sets the chip up from any state, and leaves the card off.
func (a *adapter) start(ctx context.Context) error {
	err := a.setUp(ctx)
	if err == nil && a.halves == 0 {
		a.halves, err = a.measureClock(ctx)
	}
	if err == nil {
		err = a.setDivisor(a.chip.divisor() * a.halves / 2)
	}
	a.running = err == nil
	if err != nil {
		return fmt.Errorf("setting up the adapter: %w", err)
	}
	return nil
}

func (a *adapter) setUp(ctx context.Context) error {
	for _, r := range [][2]uint16{{requestBitMode, modeBitBang}, {requestReset, flushBoth}, {requestLatency, latencyMS}} {
		if err := a.request(byte(r[0]), r[1], portA); err != nil {
			return err
		}
	}
	if err := a.setDivisor(a.chip.divisor()); err != nil {
		return err
	}
	// Set the outputs' levels while the pins are still inputs, so that the card sees no glitch.
	if err := a.pipe.Exchange(privacy.Hide(ctx), []byte{a.rest}, a.config.Wait(frontend.CommandWait), drain); err != nil {
		return err
	}
	if err := a.request(requestBitMode, modeBitBang|uint16(a.outputs), portA); err != nil {
		return err
	}
	// Set them again. A chip that has not kept those levels is now powering the card, with all its signals low.
	return a.pipe.Exchange(privacy.Hide(ctx), []byte{a.rest}, a.config.Wait(frontend.CommandWait), func(x *usb.Exchange) error {
		before, err := a.collect(x, 1)
		if err == nil {
			a.level, a.lostLevel = a.rest, (before[0]^a.rest)&a.outputs != 0
		}
		return err
	})
}

// divisor returns the baud rate divisor that gives one sample for each pins.Step, if the assumed ratio is right.
func (c chip) divisor() int {
	return int(int64(c.reference) * int64(c.ratio) * int64(pins.Step) / int64(time.Second))
}

func (a *adapter) setDivisor(divisor int) error {
	const largest = 1<<14 - 1
	if divisor > largest {
		return fmt.Errorf("the chip cannot be slowed to a divisor of %d; check ifdMctFtdiRatio", divisor)
	}
	return a.request(requestBaudRate, uint16(divisor), a.chip.index)
}

// drain discards samples. It reads until some have come, followed by a packet that has only the status bytes.
func drain(x *usb.Exchange) error {
	for heard := false; ; {
		data, _, err := x.Read(maxRead)
		if err != nil || (heard && len(data) == statusSize) {
			return err
		}
		heard = heard || len(data) > statusSize
	}
}

func (a *adapter) request(request byte, value, index uint16) error {
	const vendorOut = 0x40
	_, err := a.device.Control(usb.Setup{Type: vendorOut, Request: request, Value: value, Index: index}, nil)
	return err
}

func (a *adapter) readPins() (byte, error) {
	const vendorIn = 0xC0
	var levels [1]byte
	n, err := a.device.Control(usb.Setup{Type: vendorIn, Request: requestReadPins, Index: portA}, levels[:])
	if err == nil && n != 1 {
		err = errors.New("the adapter did not return the levels of its pins")
	}
	return levels[0], err
}

// play sends a waveform in one transfer, and returns a sample of the pins at the end of each level. The next call
// overwrites the result.
func (a *adapter) play(ctx context.Context, levels []byte) ([]byte, error) {
	return a.playAt(ctx, levels, pins.Step)
}

// playAt is like play, for a chip that has been set to hold each level for step.
func (a *adapter) playAt(ctx context.Context, levels []byte, step time.Duration) ([]byte, error) {
	// The samples echo the outputs. Each waveform starts with an idle lead-in whose length varies, so that the samples
	// of an earlier waveform cannot be mistaken for this one's.
	a.leadIn = a.leadIn%maxLeadIn + 1
	out := a.out[:0]
	for range a.leadIn {
		out = append(out, a.level)
	}
	out = append(append(out, levels...), levels[len(levels)-1])
	a.out = out
	defer clear(out) // the waveform may contain a card's code

	a.running = false
	wait := 4*time.Duration(len(out))*step + a.config.Wait(frontend.CommandWait)
	var samples []byte
	err := a.pipe.Exchange(ctx, out, wait, func(x *usb.Exchange) (err error) {
		samples, err = a.collect(x, len(out))
		if err != nil {
			return err
		}
		for i, level := range out[:len(out)-1] {
			if (samples[i+1]^level)&a.outputs != 0 {
				return errors.New("the adapter's outputs do not follow the waveform; is a pin shorted?")
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	a.running, a.level = true, out[len(out)-1]
	return samples[a.leadIn+1:], nil
}

// collect reads n samples, dropping the status bytes of each packet.
func (a *adapter) collect(x *usb.Exchange, n int) ([]byte, error) {
	a.samples = slices.Grow(a.samples[:0], n)
	samples := a.samples
	packet := a.pipe.PacketSize()
	for len(samples) < n {
		packets := (n-len(samples)-1)/(packet-statusSize) + 1
		data, _, err := x.Read(min(packets*packet, maxRead))
		if err != nil {
			return nil, err
		}
		for ; len(data) > statusSize; data = data[min(packet, len(data)):] {
			samples = append(samples, data[statusSize:min(packet, len(data))]...)
		}
	}
	if len(samples) > n {
		return nil, fmt.Errorf("the adapter returned %d samples instead of %d", len(samples), n)
	}
	return samples, nil
}

// close returns the chip to being a serial port.
func (a *adapter) close() error {
	return errors.Join(a.request(requestBitMode, modeSerial, portA), a.device.Close())
}
