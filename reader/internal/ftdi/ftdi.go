// Package ftdi is the front end for a card socket on an FTDI chip in synchronous bit-bang mode. It works at the level
// of pins: the driver makes every clock edge. It serves only memory cards.
package ftdi

import (
	"context"
	"errors"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/settings"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pins"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

const redialPause = time.Second

// socket implements pins.Port, frontend.Contacts and frontend.Memory.
type socket struct {
	levels []byte // buffers of Play
	io     []bool

	dial   func() (usb.Device, error)
	config frontend.Config
	pins   settings.Pins

	adapter *adapter // nil while the adapter is unplugged, or cannot be used
	lost    error    // why adapter is nil
	dialled time.Time
	powered bool

	header    memcard.Header // of the last reset
	wasReset  bool           // the card has been reset since its power-up, so a 3-wire card may be driving I/O
	isTwoWire bool           // a 2-wire read has returned the card's header, or a 2-wire write has been asked for
}

// Open returns the reader on the adapter that dial opens.
//
// pcscd opens a reader.conf entry only once. So a missing adapter is not an error: whether it is missing now or later,
// it shows as an empty slot until it is back.
func Open(dial func() (usb.Device, error), serial string, config frontend.Config) (*frontend.Reader, error) {
	if config.FTDIPins == (settings.Pins{}) {
		return nil, errors.New("the setting ifdMctFtdiPins is not valid, so no pin is driven")
	}
	s := &socket{dial: dial, config: config, pins: config.FTDIPins}
	info, err := s.connect()
	s.lost = err
	if errors.Is(err, usb.ErrGone) {
		info = frontend.Info{ID: catalog.ID{Vendor: Vendor}, Family: catalog.FTDI, Serial: serial}
	} else if err != nil {
		return nil, err
	}
	slot := frontend.Slot{Contacts: s, Memory: s, Observers: []frontend.Observer{s}}
	slot.PowersOnInsertion = true                                                  // nothing cuts the supply when a card moves
	slot.FixVoltage = func(class atr.Class) bool { return class&^atr.ClassA == 0 } // the socket has 5 V only
	return &frontend.Reader{Info: info, Slots: []frontend.Slot{slot}, Close: s.disconnect}, nil
}

func (s *socket) connect() (frontend.Info, error) {
	s.dialled = time.Now()
	d, err := s.dial()
	if err != nil {
		return frontend.Info{}, err
	}
	description, err := usb.Describe(d)
	if err == nil {
		s.adapter, err = newAdapter(d, description, s.outputs(), s.level(0), s.config)
	}
	if err != nil {
		return frontend.Info{}, errors.Join(err, d.Close())
	}
	if err := s.restart(context.Background()); err != nil {
		return frontend.Info{}, err
	}
	return frontend.InfoOf(d, description, description.Interfaces[0], catalog.FTDI), nil
}

// restart sets up the adapter if it is new or its last waveform has failed. Doing so cuts the card's power.
func (s *socket) restart(ctx context.Context) error {
	if s.adapter == nil || s.adapter.running {
		return nil
	}
	s.powered = false
	err := s.adapter.start(ctx)
	if err != nil && ctx.Err() == nil {
		return s.letGo(err)
	}
	return err
}

// letGo closes an adapter that cannot be used any more, so that State opens it afresh. For example, after a suspend in
// which the port lost power, the kernel has dropped our claim and given the adapter back to its serial driver.
func (s *socket) letGo(cause error) error {
	err := errors.Join(cause, s.disconnect())
	if s.lost = err; errors.Is(cause, usb.ErrGone) {
		s.lost = usb.ErrGone // not ErrSuspended, since a suspend must be reported only once
	}
	return err
}

func (s *socket) disconnect() error {
	if s.adapter == nil {
		return nil
	}
	err := s.adapter.close()
	s.adapter, s.powered = nil, false
	if errors.Is(err, usb.ErrGone) {
		return nil
	}
	return err
}

func drive(p settings.Pin, high bool) byte {
	if high != p.Inverted {
		return p.Mask
	}
	return 0
}

func sense(p settings.Pin, levels byte) bool { return (levels&p.Mask != 0) != p.Inverted }

func (s *socket) outputs() byte {
	return s.pins.CLK.Mask | s.pins.RST.Mask | s.pins.IO.Mask | s.pins.VCC.Mask
}

// level returns the byte that sets the pins to state. The bits of the input pins are set too, because an FT-X before
// revision D can hang on a run of zero bytes.
func (s *socket) level(state pins.State) byte {
	return ^s.outputs() | drive(s.pins.VCC, state&pins.VCC != 0) | drive(s.pins.RST, state&pins.RST != 0) |
		drive(s.pins.CLK, state&pins.CLK != 0) | drive(s.pins.IO, state&pins.IO != 0)
}

func (s *socket) holdsCard(levels byte) bool {
	return s.pins.Detect.Mask == 0 || sense(s.pins.Detect, levels)
}

// Play implements pins.Port. Every sample includes the detect switch, so a removal during a command is always seen.
func (s *socket) Play(ctx context.Context, states []pins.State) ([]bool, error) {
	if s.adapter == nil {
		return nil, frontend.ErrNoCard
	}
	if !s.adapter.running {
		return nil, errors.New("a waveform was interrupted, so the card is in an unknown state until it is reset")
	}
	var table [16]byte
	for state := range table {
		table[state] = s.level(pins.State(state))
	}
	s.levels = s.levels[:0]
	for _, state := range states {
		s.levels = append(s.levels, table[state&15])
	}
	samples, err := s.adapter.play(ctx, s.levels)
	clear(s.levels) // the levels may contain a card's code
	defer clear(samples)
	if errors.Is(err, usb.ErrGone) {
		return nil, errors.Join(frontend.ErrNoCard, s.letGo(err))
	}
	if err != nil {
		return nil, err
	}
	s.io = s.io[:0]
	for _, sample := range samples {
		if !s.holdsCard(sample) {
			return nil, frontend.ErrNoCard
		}
		s.io = append(s.io, sense(s.pins.Sense, sample))
	}
	return s.io, nil
}

// State implements frontend.Contacts.
func (s *socket) State(ctx context.Context) (frontend.State, error) {
	if s.adapter == nil && time.Since(s.dialled) >= redialPause {
		_, s.lost = s.connect()
	}
	if s.adapter == nil {
		return frontend.Absent, s.lost
	}
	var levels byte
	err := s.restart(ctx)
	if err == nil {
		levels, err = s.adapter.readPins()
	}
	switch {
	case errors.Is(err, usb.ErrGone):
		return frontend.Absent, s.letGo(err)
	case err != nil:
		return frontend.Absent, err
	case !s.holdsCard(levels):
		s.isTwoWire = false
		return frontend.Absent, s.PowerOff(ctx) // the next card must not meet live contacts
	case s.powered && sense(s.pins.VCC, levels):
		return frontend.Active, nil
	case s.powered: // the chip has left bit-bang mode, as it may in a suspend
		s.adapter.running, s.powered = false, false
	}
	return frontend.Inactive, nil
}

// PowerOff implements frontend.Contacts.
func (s *socket) PowerOff(ctx context.Context) error {
	if err := s.restart(ctx); err != nil || !s.powered {
		return err
	}
	if err := pins.Deactivate(ctx, s); err != nil && !errors.Is(err, frontend.ErrNoCard) {
		return err
	}
	s.powered = false
	return nil
}
