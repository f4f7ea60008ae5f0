package firmware

import (
	"encoding/binary"
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/usbip"
)

var le = binary.LittleEndian

// Bits of dwFeatures.
const (
	autoActivate  = 0x04
	autoBaud      = 0x20
	autoNegotiate = 0x40
	autoPPS       = 0x80
	autoIFSD      = 0x400
	levelTPDU     = 0x10000
	levelShort    = 0x20000
	levelExtended = 0x40000
)

// Family selects a vendor's extensions for memory cards.
type Family uint8

// The families.
const (
	Plain       Family = iota
	Omnikey            // its replies to raw commands start with BD
	OmnikeyFlat        // its replies to raw commands start with 9D
	ACR38              // the CCID model; see Legacy for the other
	ACR39
	AlcorOld     // needs an overlay
	AlcorNew     // needs a different overlay from AlcorOld's
	AlcorBuiltIn // AU952x
	SCM
	UTrust
)

// Flaws are the bugs and oddities of particular readers.
type Flaws struct {
	MaxWorkingRate int           // exchanges fail above this rate
	NoEmptyPacket  bool          // no empty packet follows a message that fills its last packet
	SlowStatus     time.Duration // GetSlotStatus takes this long, in real time
	EmptyAfterIFSD bool          // long T=1 answers come back empty after an S(IFS) has been sent
	StartsInEMV    bool
	Chains         bool // it chains APDUs, although its descriptor says short APDU level

	RefusesParameters bool // SetParameters is refused, by a reader at APDU level that does the framing itself
	NoPPS             bool // a PPS request from the host gets no answer
	FixedField        byte // SetParameters fails with this offset as its error, but the parameters take effect
	TakesNoneOfIt     bool // with FixedField: the parameters do not take effect

	RefusedEscapes, IgnoredEscapes []byte // listed by their first byte; an ignored Escape gets no answer

	// These have been seen on real readers.
	PassesShortBlocks bool          // a T=1 block from the card is passed on even if it is shorter than its length byte says
	DropsCardAfter    time.Duration // if the card refuses a speed, the reader turns it off and reports "mute" after this real time
	MuteTime          time.Duration // the modelled time that a power-on takes if there is no ATR
}

// CCIDConfig describes one CCID interface.
type CCIDConfig struct {
	Descriptor []byte // the class descriptor
	Rates      []uint32
	Version    string // the answer to Gemalto's escape 02; empty for other vendors
	Family
	Flaws
	Doubts             doubt.Set
	Out, In, Interrupt usbip.Endpoint
}

// CCID is the firmware of a reader with the given class descriptor.
type CCID struct {
	CCIDConfig
	// OnCommand, if set, sees each message from the host.
	OnCommand func(message []byte)
	// AsksForTimeForever makes the next XfrBlock ask for more time until it is aborted.
	AsksForTimeForever bool

	device   *usbip.Device
	features uint32
	slots    []*ccidSlot
	received []byte
	answers  usbip.Outbox
	changed  []bool
	waiting  []byte // the header of the XfrBlock for which the reader is asking for more time
	leftEMV  bool
	stale    staleNotices
}

// NewCCID returns the firmware for one interface of a device.
func NewCCID(d *usbip.Device, config CCIDConfig) *CCID {
	c := &CCID{CCIDConfig: config, device: d, features: le.Uint32(config.Descriptor[40:])}
	c.answers = usbip.Outbox{PacketSize: config.In.PacketSize, NoEmpty: config.NoEmptyPacket || config.Doubts.Has(doubt.ACR38NoEmptyPacket)}
	c.changed = make([]bool, int(config.Descriptor[4])+1)
	for i := range c.changed {
		socket := &Socket{device: d, doubts: config.Doubts, moved: func() { c.cardMoved(i) }}
		c.slots = append(c.slots, newCCIDSlot(c, socket, i))
	}
	return c
}

// cardMoved marks the slot as changed. That is a single bit, so a removal and an insertion make only
// one notice if the host does not collect a notice between them.
func (c *CCID) cardMoved(slot int) {
	c.changed[slot] = true
	c.slots[slot].activateUnasked()
}

func (c *CCID) number(offset int) int { return int(le.Uint32(c.Descriptor[offset:]) & 0x3FFFFFFF) }

// Sockets implements Firmware.
func (c *CCID) Sockets() (sockets []*Socket) {
	for _, s := range c.slots {
		sockets = append(sockets, s.Socket)
	}
	return sockets
}

// PowerLoss implements Firmware.
func (c *CCID) PowerLoss() {
	c.received, c.waiting, c.leftEMV = nil, nil, false
	c.answers.Clear()
	for i, s := range c.slots {
		s.deactivate()
		c.slots[i] = newCCIDSlot(c, s.Socket, i)
	}
}

// Configured implements usbip.Firmware. A reader then reports the cards that it holds.
func (c *CCID) Configured() {
	c.received = nil
	for i, s := range c.slots {
		c.changed[i] = s.card != nil
		s.activateUnasked()
	}
	c.stale.queue(c.Doubts, []byte{0x50, 0x02}, []byte{0x50, 0x03})
}

// Queue puts a message on the bulk-in endpoint, like an answer that an earlier process has left unread.
func (c *CCID) Queue(message []byte) { c.answers.Put(message) }

// Control implements usbip.Firmware.
func (c *CCID) Control(s usbip.Setup) (data []byte, ok bool) {
	const abort, getDataRates = 1, 3
	if s.Type == 0xA1 && s.Request == getDataRates {
		for _, rate := range c.Rates {
			data = le.AppendUint32(data, rate)
		}
		return data, data != nil && (int(s.Length) == len(data) || !c.Doubts.Has(doubt.ExactRateRequest))
	}
	return nil, s.Type == 0x21 && s.Request == abort
}

// Transmit implements usbip.Firmware.
func (c *CCID) Transmit(endpoint byte) ([]byte, bool) {
	if endpoint == c.In.Address {
		return c.answers.Take()
	}
	if endpoint != c.Interrupt.Address {
		return nil, false
	}
	if notice, ok := c.stale.take(); ok {
		return notice, true
	}
	notice, news := append([]byte{0x50}, make([]byte, (len(c.slots)+3)/4)...), false
	for i, s := range c.slots {
		if s.card != nil {
			notice[1+i/4] |= 1 << (2 * (i % 4))
		}
		if c.changed[i] {
			notice[1+i/4] |= 2 << (2 * (i % 4))
			c.changed[i], news = false, true
		}
	}
	return notice, news
}

// Receive implements usbip.Firmware.
func (c *CCID) Receive(_ byte, packet []byte) bool {
	c.received = append(c.received, packet...)
	whole := len(c.received) >= 10 && int64(len(c.received)) >= 10+int64(le.Uint32(c.received[1:]))
	if whole {
		if c.OnCommand != nil {
			c.OnCommand(c.received)
		}
		c.handle(c.received[:10], c.received[10:])
	}
	if whole || len(packet) < c.Out.PacketSize {
		c.received = nil
	}
	return true
}

// result is the outcome of a command.
type result struct {
	lost     bool          // no answer is sent
	delay    time.Duration // in real time
	data     []byte
	code     failure
	specific byte
}

func done(data []byte, code failure) result { return result{data: data, code: code} }

var answerTypes = map[byte]byte{0x61: 0x82, 0x62: 0x80, 0x6B: 0x83, 0x6C: 0x82, 0x6D: 0x82, 0x6F: 0x80, 0x73: 0x84}

func (c *CCID) encode(header []byte, status byte, r result) []byte {
	kind, known := answerTypes[header[0]]
	if !known {
		kind = 0x81
	}
	switch slot := int(header[5]); {
	case slot >= len(c.slots) || c.slots[slot].card == nil:
		status |= 2
	case !c.slots[slot].active:
		status |= 1
	}
	if r.code == fine {
		r.code = 0
	} else if status&0x80 == 0 {
		status, r.data = status|0x40, nil
	}
	return append(append(le.AppendUint32([]byte{kind}, uint32(len(r.data))), header[5], header[6], status, byte(r.code), r.specific), r.data...)
}

func (c *CCID) askForTime(header []byte) { c.answers.Put(c.encode(header, 0x80, result{code: 1})) }

func (c *CCID) waitsFor(header []byte) bool { return len(c.waiting) > 0 && &c.waiting[0] == &header[0] }

func (c *CCID) keepAskingForTime(header []byte) {
	if c.waitsFor(header) {
		c.askForTime(header)
		c.device.After(20*time.Millisecond, func() { c.keepAskingForTime(header) })
	}
}

// transferSlowly handles XfrBlock for a card whose program takes real time. Meanwhile the reader asks
// the host for more time, as it does for any busy card.
func (c *CCID) transferSlowly(header, data []byte) {
	const patience = 250 * time.Millisecond
	s := c.slots[header[5]]
	card := s.processor()
	c.waiting = header
	c.device.After(patience, func() { c.keepAskingForTime(header) })
	c.device.After(0, func() {
		if !c.waitsFor(header) {
			return
		}
		card.WhileBusy = c.device.Unlocked
		r := s.handle(header[0], [3]byte(header[7:]), data)
		card.WhileBusy = nil
		if c.waitsFor(header) {
			c.waiting = nil
			c.answers.Put(c.encode(header, 0, r))
		}
	})
}

func (c *CCID) handle(header, data []byte) {
	const abort, xfrBlock, getSlotStatus, powerOn = 0x72, 0x6F, 0x65, 0x62
	c.stale.due = c.stale.due || header[0] == powerOn
	r := done(nil, fine)
	switch kind := header[0]; {
	case int(header[5]) >= len(c.slots):
		r.code = badSlot
	case kind == abort:
		if c.waiting != nil {
			c.answers.Put(c.encode(c.waiting, 0, done(nil, aborted)))
		}
		c.waiting = nil
	case c.waiting != nil:
		r.code = slotBusy
	case kind == xfrBlock && c.AsksForTimeForever:
		c.AsksForTimeForever, c.waiting = false, header
		c.keepAskingForTime(header)
		return
	case kind == xfrBlock && c.slots[header[5]].hasProgram():
		c.transferSlowly(header, data)
		return
	case kind == getSlotStatus && c.SlowStatus != 0:
		if c.slots[header[5]].card == nil {
			r.code = mute
		}
		c.device.After(c.SlowStatus, func() { c.answers.Put(c.encode(header, 0, r)) })
		return
	case kind != getSlotStatus:
		s := c.slots[header[5]]
		r = s.handle(kind, [3]byte(header[7:]), data)
		for ; s.moreTime > 0; s.moreTime-- {
			c.askForTime(header)
		}
	}
	if r.delay != 0 {
		c.device.After(r.delay, func() { c.answers.Put(c.encode(header, 0, r)) })
	} else if !r.lost {
		c.answers.Put(c.encode(header, 0, r))
	}
}
