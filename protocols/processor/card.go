package processor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/t1"
)

// Errors of a Card.
var (
	ErrProtocol    = errors.New("protocol not available")
	ErrSpeed       = errors.New("the card's speed is out of reach")
	ErrTooLong     = errors.New("the APDU is too long for this reader")
	ErrDeactivated = errors.New("the card is not powered; reset it")
)

// Options are the user's choices.
type Options struct {
	Strict    bool // the terminal of the MCT specification
	BusyLimit time.Duration
	Voltage   atr.Class // to start at; 0 to let the reader choose
}

// Card is one processor card, from its insertion to its removal. It is not safe for concurrent use.
type Card struct {
	port    Port
	caps    Capabilities
	options Options

	// What failed once is not tried again on this card.
	class    atr.Class
	tooFast  int  // the lowest rate that failed; 0 if none has
	fallBack bool // not even the default parameters were accepted

	powered bool
	raw     []byte
	// needsRestart says that the card is off after a failed start, which the host cannot know. The next start resets it.
	needsRestart bool
	atr          atr.ATR

	selected bool
	protocol atr.Protocol
	speed    atr.Speed
	session  *t1.Session // nil unless the host runs T=1
	deadline time.Time   // of the command in progress
}

// New returns the card in a port, not yet powered.
func New(port Port, options Options) *Card {
	return &Card{port: port, caps: port.Capabilities(), options: options}
}

// Powered reports whether the card is active.
func (c *Card) Powered() bool { return c.powered }

// AwaitsRestart reports a card that is off only because its protocol could not be started.
func (c *Card) AwaitsRestart() bool { return c.needsRestart }

// Rate returns the bit rate that the host agreed, or 0.
func (c *Card) Rate() int {
	if !c.selected || c.caps.Negotiates {
		return 0
	}
	return c.speed.Rate(c.caps.ClockKHz)
}

// PowerDown deactivates the card.
func (c *Card) PowerDown(ctx context.Context) error {
	c.powered, c.selected, c.needsRestart = false, false, false
	return c.port.PowerOff(ctx)
}

// Reset activates the card, or gives a powered one a warm reset, and returns its ATR.
func (c *Card) Reset(ctx context.Context) ([]byte, error) {
	var err error
	if c.powered {
		err = c.answer(ctx, c.class)
	} else {
		err = c.activate(ctx)
	}
	if err == nil && c.checkSpecific(true) != nil && (!c.atr.Unchangeable || c.options.Strict) {
		// A warm reset takes the card to the negotiable mode (ISO/IEC 7816-3, 6.3.1; MCT table 1).
		err = c.answer(ctx, c.class)
	}
	if err == nil && c.options.Strict {
		err = c.checkStrict()
	}
	if err != nil {
		if c.powered {
			err = errors.Join(err, c.PowerDown(ctx))
		}
		return nil, err
	}
	return c.raw, nil
}

// Class returns the voltage class of the last ATR, or 0 if the reader chose it.
func (c *Card) Class() atr.Class { return c.class }

// voltageOrder gives the classes to try, by the one to start at. The usual start is 5 V:
// memory cards and most others take it, and the standard lets it harm none.
var voltageOrder = map[atr.Class][]atr.Class{
	atr.ClassA: {atr.ClassA, atr.ClassB, atr.ClassC},
	atr.ClassB: {atr.ClassB, atr.ClassA, atr.ClassC},
	atr.ClassC: {atr.ClassC, atr.ClassB, atr.ClassA},
}

func (c *Card) activate(ctx context.Context) error {
	start := c.options.Voltage
	if c.options.Strict {
		start = atr.ClassA
	}
	var classes []atr.Class
	for _, class := range append([]atr.Class{c.class}, voltageOrder[start]...) {
		if c.caps.Classes&class != 0 && !slices.Contains(classes, class) {
			classes = append(classes, class)
		}
	}
	if len(classes) == 0 {
		return c.answer(ctx, 0)
	}
	if c.options.Strict {
		classes = classes[:1] // MCT 5.1.1
	}
	var err error
	for i, class := range classes {
		if i > 0 {
			if err := c.PowerDown(ctx); err != nil {
				return err
			}
		}
		err = c.answer(ctx, class)
		switch {
		case err == nil && c.prefers(class, classes[i+1:]): // 6.2.4
		case !Failed(err):
			return err
		}
	}
	if err == nil {
		return nil
	}
	// A card that gave an ATR at a class it does not name is better than none.
	if c.class != 0 && c.raw != nil && c.PowerDown(ctx) == nil {
		return c.answer(ctx, c.class)
	}
	return err
}

// prefers reports that the ATR leaves out the class in use, and names one of the others.
func (c *Card) prefers(used atr.Class, others []atr.Class) bool {
	return c.atr.Classes&used == 0 && slices.ContainsFunc(others, func(o atr.Class) bool { return c.atr.Classes&o != 0 })
}

func (c *Card) answer(ctx context.Context, class atr.Class) error {
	c.selected, c.session = false, nil
	raw, err := c.port.PowerOn(ctx, class)
	if err != nil {
		return err
	}
	c.powered, c.needsRestart = true, false
	c.atr, err = atr.Parse(raw)
	if err != nil {
		return fmt.Errorf("ATR % X: %w", raw, err)
	}
	c.class, c.raw = class, raw
	if bytes.Equal(raw, slowKeyGeneration) {
		c.atr.BWI = 7
	}
	return nil
}

// slowKeyGeneration is an OpenPGP card that asks for no more time while it makes a key. libccid raises its BWI likewise.
var slowKeyGeneration = []byte{0x3B, 0xFA, 0x13, 0x00, 0xFF, 0x81, 0x31, 0x80, 0x45, 0x00, 0x31, 0xC1, 0x73, 0xC0, 0x01, 0x00, 0x00, 0x90, 0x00, 0xB1}

// checkSpecific says why a card's specific mode cannot be met. Without exact,
// a rate that the reader's table merely omits is left for the reader to judge.
func (c *Card) checkSpecific(exact bool) error {
	a := c.atr
	switch {
	case !a.Specific || (c.caps.Negotiates && !c.options.Strict):
		return nil
	case !c.speaks(a.Fixed):
		return fmt.Errorf("%w: the card insists on %v", ErrProtocol, a.Fixed)
	case a.Implicit:
		return fmt.Errorf("%w: it insists on a speed that its ATR does not give", ErrSpeed)
	case a.Speed.IsDefault():
		return nil
	case c.options.Strict || !a.Speed.Valid() || !c.reaches(a.Speed, exact):
		return fmt.Errorf("%w: it insists on %v", ErrSpeed, a.Speed)
	}
	return nil
}

// checkStrict gives the reasons for which the MCT aborts after the ATR (4, table 1, 5.2.12, 5.2.14).
func (c *Card) checkStrict() error {
	switch protocol := c.atr.Default(); {
	case protocol != atr.T0 && protocol != atr.T1:
		return fmt.Errorf("%w: the card starts in %v", ErrProtocol, protocol)
	case protocol == atr.T1 && c.atr.CRC:
		return fmt.Errorf("%w: profile mct allows no CRC", ErrProtocol)
	case slices.Contains(c.atr.Flaws, atr.WrongCheck), slices.Contains(c.atr.Flaws, atr.MissingCheck):
		return fmt.Errorf("%w: profile mct needs a right TCK", ErrGarbled)
	}
	return c.checkSpecific(true)
}

func (c *Card) speaks(p atr.Protocol) bool {
	return (p == atr.T0 && c.caps.T0) || (p == atr.T1 && c.caps.T1)
}

// reaches reports whether the reader can run at a speed. Tables round rates either way.
func (c *Card) reaches(s atr.Speed, inTable bool) bool {
	const rounding = 2
	rate := s.Rate(c.caps.ClockKHz)
	if rate > c.caps.MaxRate+rounding {
		return false
	}
	return !inTable || len(c.caps.Rates) == 0 ||
		slices.ContainsFunc(c.caps.Rates, func(r int) bool { return r >= rate-rounding && r <= rate+rounding })
}
