package firmware

import (
	"bytes"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/usbip"
)

// The wiring of docs/ftdi.md. Pins that nobody drives are pulled high.
const (
	ftdiCLK    = 1 << 0
	ftdiSense  = 1 << 1
	ftdiIO     = 1 << 2
	ftdiVCCOff = 1 << 3
	ftdiRST    = 1 << 4
	ftdiEmpty  = 1 << 5
)

const (
	ftdiAsynchronous = 0x01
	ftdiSynchronous  = 0x04
)

// FTDI is an FT232H or FT231X with a card socket on its data pins.
type FTDI struct {
	*Socket
	highSpeed  bool
	packetSize int
	fifoSize   int

	mode, outputs, latch byte
	step                 time.Duration
	latency              time.Duration
	fromHost, toHost     bytes.Buffer
	packet               []byte
	timing, expired      bool // the state of the latency timer
	zeros                int  // how many zero bytes have come in a row

	due     time.Time // when the samples of a slow waveform will be complete, in real time
	waiting bool
}

const (
	// A waveform whose step is no longer than this, as at a card's normal speed, runs faster than real
	// time, so that tests are quick. A slower waveform takes its real time.
	realTimeStep = 15 * time.Microsecond
	fatalZeros   = 35 // this many zero bytes in a row hang the chip, under doubt.FTXHangsOnZeros
)

// NewFTDI returns an FT232H, or without highSpeed an FT231X.
func NewFTDI(d *usbip.Device, highSpeed bool, doubts doubt.Set) *FTDI {
	f := &FTDI{Socket: &Socket{device: d, doubts: doubts}, highSpeed: highSpeed, packetSize: 64, fifoSize: 512}
	if highSpeed {
		f.packetSize, f.fifoSize = 512, 1024
	}
	f.moved = f.apply // nothing cuts the supply when a card moves
	f.PowerLoss()
	return f
}

// Endpoints returns the chip's bulk endpoints.
func (f *FTDI) Endpoints() []usbip.Endpoint {
	return []usbip.Endpoint{{Address: 0x81, PacketSize: f.packetSize}, {Address: 0x02, PacketSize: f.packetSize}}
}

// Sockets implements Firmware.
func (f *FTDI) Sockets() []*Socket { return []*Socket{f.Socket} }

// PowerLoss implements Firmware.
func (f *FTDI) PowerLoss() {
	f.mode, f.outputs, f.latch, f.latency = 0, 0, 0, 16*time.Millisecond
	f.fromHost.Reset()
	f.toHost.Reset()
	f.zeros = 0
	f.setBaudRate(0x4138, 0) // 9600
	f.apply()
}

// Configured implements usbip.Firmware.
func (*FTDI) Configured() {}

func (f *FTDI) levels() byte { return f.latch | ^f.outputs }

// apply drives the contacts. Their pull-up resistors are connected to the card's supply, so all contacts are low while that is off.
func (f *FTDI) apply() {
	levels := f.levels()
	on := levels&ftdiVCCOff == 0
	f.drive(chip.Pins{VCC: on, RST: on && levels&ftdiRST != 0, CLK: on && levels&ftdiCLK != 0, IO: on && levels&ftdiIO != 0}, 0)
	f.active = on && f.card != nil
}

func (f *FTDI) sample() byte {
	levels := f.levels()
	if !f.io() {
		levels &^= ftdiSense
	}
	if f.card != nil {
		levels &^= ftdiEmpty
	}
	return levels
}

// setBaudRate decodes a baud rate divisor. The numbers of samples per baud, 5 and 16, are taken from pyftdi.
func (f *FTDI) setBaudRate(value, index uint16) {
	if f.highSpeed {
		index >>= 8
	}
	eighths := int64(value&0x3FFF)*8 + [...]int64{0, 4, 2, 1, 3, 5, 6, 7}[value>>14|index&1<<2]
	samples := int64(3_000_000 * 16)
	if f.highSpeed && index&2 != 0 {
		samples = 12_000_000 * 5
	}
	switch {
	case f.doubts.Has(doubt.FTDIFaster):
		samples += samples / 2
	case f.doubts.Has(doubt.FTDITwiceAsFast):
		samples *= 2
	}
	f.step = time.Duration(max(eighths, 8) * int64(time.Second) / 8 / samples)
}

// Control implements usbip.Firmware.
func (f *FTDI) Control(s usbip.Setup) ([]byte, bool) {
	switch s.Request {
	case 0x00:
		if s.Value != 2 {
			f.fromHost.Reset()
		}
		if s.Value != 1 {
			f.toHost.Reset()
		}
	case 0x01, 0x02, 0x04, 0x06, 0x07: // the serial port's settings
	case 0x03:
		f.setBaudRate(s.Value, s.Index)
	case 0x05:
		return []byte{0x01, 0x60}, true
	case 0x09:
		f.latency = time.Duration(max(byte(s.Value), 1)) * time.Millisecond
	case 0x0A:
		return []byte{byte(f.latency / time.Millisecond)}, true
	case 0x0B:
		f.mode, f.outputs = byte(s.Value>>8), byte(s.Value)
		if f.mode != ftdiSynchronous && f.mode != ftdiAsynchronous {
			f.outputs = 0
		}
		f.apply()
	case 0x0C:
		return []byte{f.sample()}, true
	case 0x90: // read the FTDI chip's own EEPROM
		return []byte{0, 0}, true
	default:
		return nil, false
	}
	return nil, true
}

// Receive implements usbip.Firmware.
func (f *FTDI) Receive(_ byte, packet []byte) bool {
	if f.fromHost.Len()+len(packet) > f.fifoSize || f.zeros >= fatalZeros {
		return false
	}
	if f.fromHost.Len() == 0 && f.toHost.Len() == 0 {
		f.due = time.Now()
	}
	for _, b := range packet {
		if b == 0 && f.doubts.Has(doubt.FTXHangsOnZeros) {
			f.zeros++
		} else if f.zeros < fatalZeros {
			f.zeros = 0
		}
	}
	f.fromHost.Write(packet)
	f.run()
	return true
}

// run processes the bytes from the host, for as long as there is room for their samples. For each
// byte, it samples the pins and then sets them.
func (f *FTDI) run() {
	for f.fromHost.Len() > 0 && f.toHost.Len() < f.fifoSize {
		next := f.fromHost.Next(1)[0]
		if f.mode == ftdiSynchronous {
			f.toHost.WriteByte(f.sample())
		}
		if f.mode == ftdiSynchronous || f.mode == ftdiAsynchronous {
			f.latch = next
			if f.doubts.Has(doubt.FTDILevelLost) {
				f.latch &= f.outputs
			}
			f.apply()
			f.device.Spend(f.step)
			if f.step > realTimeStep {
				f.due = f.due.Add(f.step)
			}
		}
	}
}

// Transmit implements usbip.Firmware. If there is less than a full packet, the chip waits for its latency timer.
// That wait is in modelled time if there is data to send, and in real time if there are only the two status bytes.
func (f *FTDI) Transmit(byte) ([]byte, bool) {
	if early := time.Until(f.due); early > 0 {
		if !f.waiting {
			f.waiting = true
			f.device.After(early, func() { f.waiting = false })
		}
		return nil, false
	}
	n := min(f.toHost.Len(), f.packetSize-2)
	switch {
	case n == 0 && !f.expired:
		if !f.timing {
			f.timing = true
			f.device.After(f.latency, func() { f.timing, f.expired = false, true })
		}
		return nil, false
	case n > 0 && n < f.packetSize-2:
		f.device.Spend(f.latency)
	}
	f.packet = append(append(f.packet[:0], 0x01, 0x60), f.toHost.Next(n)...)
	f.expired = false
	f.run()
	return f.packet, true
}
