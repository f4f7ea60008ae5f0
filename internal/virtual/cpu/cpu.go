// Package cpu models a processor card on its I/O line, character by character:
// PPS, T=0 and T=1. It shares no code with the driver.
package cpu

// Speed is the bit duration, in the coding of TA1.
type Speed byte

// Initial is the speed of the ATR.
const Initial Speed = 0x11

var (
	tableF = map[Speed]int{0: 372, 1: 372, 2: 558, 3: 744, 4: 1116, 5: 1488, 6: 1860, 9: 512, 10: 768, 11: 1024, 12: 1536, 13: 2048}
	tableD = map[Speed]int{1: 1, 2: 2, 3: 4, 4: 8, 5: 16, 6: 32, 7: 64, 8: 12, 9: 20}
)

// Factors returns F and D. A factor is 0 if its code is reserved.
func (s Speed) Factors() (f, d int) { return tableF[s>>4], tableD[s&15] }

func (s Speed) same(other Speed) bool {
	f, d := s.Factors()
	otherF, otherD := other.Factors()
	return f*d != 0 && otherF*otherD != 0 && f*otherD == otherF*d
}

// Habits are ways in which cards differ, and which the standard allows or which are common.
type Habits struct {
	WarmATR []byte // if set, the ATR after a warm reset
	Only    byte   // the voltage classes at which it answers; 0 for all

	IgnoresPPS  bool // after a PPS request, the card is silent until it is reset
	DeclinesOdd bool // the card declines D = 12 and D = 20, by answering without PPS1

	Nulls      int  // T=0: NULL bytes before each procedure byte
	ByteByByte bool // T=0: it moves data with the inverted INS

	WTX        int    // T=1: requests for more time before each answer
	AsksIFSC   byte   // T=1: a new IFSC, announced before its first answer
	Aborts     bool   // T=1: it aborts the next chain
	IgnoresIFS bool   // T=1: it does not know S(IFS)
	RawAnswer  []byte // T=1: sent once in place of its next block
	Restarts   bool   // T=1: it runs its next command, restarts, and sends its ATR in place of the answer
}

// Flaws are ways in which a card fails for a moment.
type Flaws struct {
	MuteResets    int  // how many resets get no answer
	GarbledResets int  // how many resets after those get an answer with a parity error
	HoldsIOLow    bool // it pulls I/O low while it is driven as a memory card
}

// Program is a card's software that runs in another process. Its calls take real time, and may be slow.
type Program interface {
	// PowerUp returns the ATR, or nil if there is none.
	PowerUp(warm bool) []byte
	PowerDown()
}

// Card is a processor card.
type Card struct {
	ATR []byte
	Habits
	Flaws
	// Application answers a whole APDU. If it is nil, Echo is used. An answer without a status word leaves the card mute.
	Application func(apdu []byte) []byte
	// TakesData reports whether data for the Application follows a T=0 header. It is asked only if the
	// reader has not called Expect. It may be nil.
	TakesData func(header []byte) bool
	// Fetching lists further instructions that only fetch data. It is used only if the reader has not
	// called Expect, and TakesData is nil.
	Fetching []byte
	// Program, if set, is told of each power-up and power-down. It also gives the ATR, unless the field ATR is set.
	Program Program
	// WhileBusy, if set, wraps each call of Application. The firmware uses it to release the device's lock meanwhile.
	WhileBusy func(call func())

	Executed    int // commands that reached the application
	PPSRequests int
	WarmResets  int
	Class       byte // the voltage class of the last activation
	// OnBlock, if set, sees each T=1 block that arrives.
	OnBlock func(block []byte)

	powered  bool
	garbled  bool // the last answer to reset had a parity error
	awake    bool
	fresh    bool // nothing has been received since the ATR
	inPPS    bool
	params   Params
	protocol int
	speed    Speed
	in       []byte
	out      []character
	t0       t0State
	t1       t1State
}

type character struct {
	value byte
	speed Speed
}

// Speed returns the speed that the card is using.
func (c *Card) Speed() Speed { return c.speed }

// Off cuts the power.
func (c *Card) Off() {
	if c.powered && c.Program != nil {
		c.Program.PowerDown()
	}
	c.powered, c.awake, c.out = false, false, nil
}

// Garbled reports whether the last Reset returned nil because the answer had a parity error, and not because there was none.
func (c *Card) Garbled() bool { return c.garbled }

// Reset returns the ATR, or nil if the card gives none. For example, it gives none at a voltage class that it does not support.
func (c *Card) Reset(class byte, warm bool) []byte {
	c.powered, c.awake, c.out = true, false, nil
	c.Class, c.garbled = class, false
	switch {
	case c.Only != 0 && c.Only&class == 0:
		return nil
	case c.MuteResets > 0:
		c.MuteResets--
		return nil
	case c.GarbledResets > 0:
		c.GarbledResets, c.garbled = c.GarbledResets-1, true
		return nil
	}
	answer := c.ATR
	if c.Program != nil {
		own := c.Program.PowerUp(warm)
		if own == nil {
			return nil
		}
		if answer == nil {
			answer = own
		}
	}
	if warm {
		c.WarmResets++
		if c.WarmATR != nil {
			answer = c.WarmATR
		}
	}
	c.params = ReadATR(answer)
	c.awake, c.fresh, c.inPPS, c.in = true, true, false, nil
	c.protocol, c.speed = c.params.Protocol, c.params.Start
	c.t0, c.t1 = t0State{}, newT1(c.params)
	return answer
}

// Put sends the card a character. A character at the wrong speed leaves the card mute until it is reset.
func (c *Card) Put(b byte, s Speed) {
	c.awake = c.awake && s.same(c.speed)
	if !c.awake {
		return
	}
	if c.fresh {
		c.fresh, c.inPPS = false, b == 0xFF && !c.params.Specific
	}
	c.in, c.out = append(c.in, b), nil // the line is half-duplex: what was not read is lost
	switch {
	case c.inPPS:
		c.receivePPS()
	case c.protocol == 0:
		c.receiveT0()
	case c.protocol == 1:
		c.receiveT1()
	}
}

// Get returns the card's next character, or false if it is silent.
func (c *Card) Get(s Speed) (byte, bool) {
	if c.awake && c.protocol == 1 && !c.inPPS && len(c.in) > 0 {
		c.in = nil // the character waiting time has run out in mid-block
		c.rejectT1(1)
	}
	if !c.awake || len(c.out) == 0 || !s.same(c.out[0].speed) {
		return 0, false
	}
	b := c.out[0].value
	c.out = c.out[1:]
	return b, true
}

func (c *Card) send(data ...byte) {
	for _, b := range data {
		c.out = append(c.out, character{value: b, speed: c.speed})
	}
}

func (c *Card) execute(apdu []byte) []byte {
	c.Executed++
	if c.Application == nil {
		return Echo(apdu)
	}
	var response []byte
	call := func() { response = c.Application(apdu) }
	if c.WhileBusy != nil {
		c.WhileBusy(call)
	} else {
		call()
	}
	if len(response) < 2 {
		c.awake = false
		return []byte{0x6F, 0x00} // never delivered, since the card is now mute
	}
	return response
}

// XOR returns the exclusive or of all bytes.
func XOR(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}

// PPSLength returns the size of a PPS message with the given PPS0.
func PPSLength(format byte) int { return 3 + int(format>>4&1+format>>5&1+format>>6&1) }

func (c *Card) receivePPS() {
	if len(c.in) < 2 || len(c.in) < PPSLength(c.in[1]) {
		return
	}
	request, protocol, speed := c.in, int(c.in[1]&15), Initial
	if request[1]&0x10 != 0 {
		speed = Speed(request[2])
	}
	c.in, c.inPPS = nil, false
	c.PPSRequests++
	f, d := speed.Factors()
	maxF, maxD := c.params.Fastest.Factors()
	inRange := speed == Initial || (f*d != 0 && f <= maxF && d <= maxD)
	if c.IgnoresPPS || XOR(request) != 0 || !c.params.Offered[protocol] || !inRange {
		c.awake = false
		return
	}
	if c.DeclinesOdd && d&(d-1) != 0 {
		request, speed = []byte{0xFF, byte(protocol), 0xFF ^ byte(protocol)}, Initial
	}
	c.send(request...)
	c.protocol, c.speed = protocol, speed
}
