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
	// Strict follows the stricter rules that the MCT specification sets for a terminal.
	Strict bool
	// BusyLimit is the longest that one command may take where the host runs the protocol. It has no default, so
	// set it: with 0, every such command fails.
	BusyLimit time.Duration
	// Voltage is the voltage class to try first. With 0, the reader chooses.
	Voltage atr.Class
}

// Card is one processor card, from its insertion to its removal. It is not safe for concurrent use.
type Card struct {
	port    Port
	caps    Capabilities
	options Options

	// These fields outlast a reset, so that a setting that has failed is not tried again on this card.
	class    atr.Class // the voltage class at which the card last gave an ATR
	tooFast  int       // the lowest rate that failed; 0 if none has
	fallBack bool      // even the default parameters failed, so tolerate a failed SetParameters and announce no IFSD

	powered bool
	raw     []byte
	// needsRestart reports that we have powered the card down because its protocol failed to start. pcscd does not know
	// that, so the next Select resets the card first.
	needsRestart bool
	atr          atr.ATR

	selected bool
	protocol atr.Protocol
	speed    atr.Speed
	session  *t1.Session // nil unless the host runs T=1
	deadline time.Time   // of the command in progress
}

// New returns a Card for the card in port. The card is not powered until you call Reset.
func New(port Port, options Options) *Card {
	return &Card{port: port, caps: port.Capabilities(), options: options}
}

// Powered reports whether the card is active.
func (c *Card) Powered() bool { return c.powered }

// AwaitsRestart reports whether the card is powered down only because its protocol could not be started. The next
// Select or Transmit then resets it.
func (c *Card) AwaitsRestart() bool { return c.needsRestart }

// Rate returns the agreed speed in bit/s. It returns 0 if no protocol has been started, or if the reader negotiates the
// speed by itself.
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

// voltageOrder maps the first voltage class to try to the order of all three. The usual first class is 5 V. Memory
// cards and most other cards work at 5 V, and the standard requires that it harms no card.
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
		case err == nil && c.prefers(class, classes[i+1:]): // try the next class (ISO/IEC 7816-3, 6.2.4)
		case !Failed(err):
			return err
		}
	}
	if err == nil {
		return nil
	}
	// The card failed at the classes that its ATR names. Go back to the class at which it did answer.
	if c.class != 0 && c.raw != nil && c.PowerDown(ctx) == nil {
		return c.answer(ctx, c.class)
	}
	return err
}

// prefers reports whether the ATR leaves out the voltage class in use, and names one of the classes in others.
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

// slowKeyGeneration is the ATR of an OpenPGP card that does not ask for more time while it generates a key. So we raise
// its BWI, as libccid does.
var slowKeyGeneration = []byte{0x3B, 0xFA, 0x13, 0x00, 0xFF, 0x81, 0x31, 0x80, 0x45, 0x00, 0x31, 0xC1, 0x73, 0xC0, 0x01, 0x00, 0x00, 0x90, 0x00, 0xB1}

// checkSpecific returns an error if the card is in specific mode, and the reader cannot use the protocol or speed that
// this mode fixes. If exact is false, a speed is accepted even though the reader's table of rates omits it, and the
// reader is left to refuse it.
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

// checkStrict returns an error if the MCT specification requires a terminal to reject this ATR (section 4, table 1,
// 5.2.12 and 5.2.14).
func (c *Card) checkStrict() error {
	switch protocol := c.atr.Default(); {
	case protocol != atr.T0 && protocol != atr.T1:
		return fmt.Errorf("%w: the card starts in %v", ErrProtocol, protocol)
	case protocol == atr.T1 && c.atr.CRC:
		return fmt.Errorf("%w: the card uses a CRC, which the MCT profile does not allow", ErrProtocol)
	case slices.Contains(c.atr.Flaws, atr.WrongCheck), slices.Contains(c.atr.Flaws, atr.MissingCheck):
		return fmt.Errorf("%w: the ATR's check byte (TCK) is missing or wrong, which the MCT profile does not allow", ErrGarbled)
	}
	return c.checkSpecific(true)
}

func (c *Card) speaks(p atr.Protocol) bool {
	return (p == atr.T0 && c.caps.T0) || (p == atr.T1 && c.caps.T1)
}

// reaches reports whether the reader can run at a speed. If inTable is set, the speed must also be in the reader's
// table of rates, if it has one. Readers round those rates up or down, so a small difference is allowed.
func (c *Card) reaches(s atr.Speed, inTable bool) bool {
	const rounding = 2
	rate := s.Rate(c.caps.ClockKHz)
	if rate > c.caps.MaxRate+rounding {
		return false
	}
	return !inTable || len(c.caps.Rates) == 0 ||
		slices.ContainsFunc(c.caps.Rates, func(r int) bool { return r >= rate-rounding && r <= rate+rounding })
}
