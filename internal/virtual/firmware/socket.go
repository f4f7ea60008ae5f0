// Package firmware holds the virtual readers' firmware. Each firmware speaks only its vendor's
// protocol, and has that vendor's known faults. None of them shares protocol code with the driver.
// Where a vendor's behaviour is unknown and we have had to guess, a comment says so.
package firmware

import (
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/usbip"
)

// Card is what goes into a socket: a memory chip, a processor, or neither for a dead card.
type Card struct {
	Chip chip.Chip
	CPU  *cpu.Card
	// Contact, if set, lies between the socket and Chip.
	Contact *chip.Contact
}

func (c *Card) drive(now time.Duration, p chip.Pins) {
	if c.Contact != nil {
		c.Contact.Drive(c.Chip, now, p)
	} else {
		c.Chip.Drive(now, p)
	}
}

// io returns false while the card pulls I/O low.
func (c *Card) io() bool {
	switch {
	case c.Chip == nil:
		return c.CPU == nil || !c.CPU.HoldsIOLow
	case c.Contact != nil:
		return c.Contact.IO(c.Chip)
	}
	return c.Chip.IO()
}

// Firmware is the firmware of a reader. Hold the device's lock while you call its methods, or those of its sockets.
type Firmware interface {
	usbip.Firmware
	Sockets() []*Socket
	// PowerLoss makes the firmware forget all its state, as when the reader is unplugged or loses power in a suspend.
	PowerLoss()
}

// Socket is a set of contacts.
type Socket struct {
	// Probe, if set, sees each change of the contacts. I/O is the level on the line: low if either the reader or the card pulls it low.
	Probe func(now time.Duration, levels chip.Pins)

	device *usbip.Device
	moved  func() // tells the firmware that a card has come or gone
	card   *Card
	moves  int  // insertions and removals so far
	active bool // the reader has powered the card
	pins   chip.Pins
	pullAt time.Duration
	doubts doubt.Set

	fading   bool // the supply is switched off, but has not fallen yet
	switched time.Duration
}

const fallTime = 8 * time.Millisecond // how long the supply takes to fall, under doubt.SlowSupply

// Card returns the card in the socket, or nil.
func (s *Socket) Card() *Card { return s.card }

// Active reports whether the card is powered.
func (s *Socket) Active() bool { return s.active }

// Insert puts a card in, or takes the card out if card is nil. Replacing a card makes only one event,
// as a quick swap does in a real reader.
func (s *Socket) Insert(card *Card) {
	s.deactivate()
	s.discharge()
	s.card, s.pullAt = card, 0
	if card != nil && card.Contact != nil {
		card.Contact.Reseat()
	}
	s.moves++
	s.moved()
}

// PullAfter takes the card out once the contacts have been driven for a modelled time.
func (s *Socket) PullAfter(d time.Duration) { s.pullAt = s.device.Now() + d }

func (s *Socket) deactivate() {
	s.pullAt = 0
	if s.card != nil && s.card.CPU != nil {
		s.card.CPU.Off()
	}
	s.drive(chip.Pins{}, 0)
	s.active = false
}

// discharge lets a supply that is still falling reach zero, so that the chip loses its state.
func (s *Socket) discharge() {
	if s.fading && s.card != nil && s.card.Chip != nil {
		s.card.drive(s.device.Now(), chip.Pins{})
	}
	s.fading = false
}

// drive sets the contacts and lets time pass.
func (s *Socket) drive(p chip.Pins, hold time.Duration) {
	if s.pullAt != 0 && s.device.Now() >= s.pullAt {
		s.Insert(nil)
	}
	switch {
	case p.VCC && !s.pins.VCC:
		if s.device.Now()-s.switched >= fallTime {
			s.discharge()
		}
		s.fading = false
	case !p.VCC && s.pins.VCC && s.doubts.Has(doubt.SlowSupply):
		s.fading, s.switched = true, s.device.Now()
	}
	if p != s.pins {
		s.pins = p
		if s.card != nil && s.card.Chip != nil {
			felt := p
			felt.VCC = p.VCC || s.fading
			s.card.drive(s.device.Now(), felt)
			if s.card.Chip.Content().Tear.Take() {
				s.Insert(nil)
			}
		}
		if s.Probe != nil {
			p.IO = s.io()
			s.Probe(s.device.Now(), p)
		}
	}
	s.device.Spend(hold)
}

// io returns the level of the I/O line.
func (s *Socket) io() bool {
	return s.pins.IO && (s.card == nil || s.card.io())
}
