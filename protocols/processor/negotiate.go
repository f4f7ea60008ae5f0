package processor

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"time"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/pps"
	"ifdmct/protocols/t1"
)

const (
	maxProposals = 3 // each proposal takes a second on a card that ignores PPS
	ppsWait      = 4 * time.Second
)

var errDeclined = errors.New("the card declined the speed")

// Select starts a protocol at the fastest speed that card and reader share.
func (c *Card) Select(ctx context.Context, protocol atr.Protocol) error {
	switch {
	case !c.powered && !c.needsRestart:
		return ErrDeactivated
	case c.selected && c.protocol == protocol:
		return nil
	}
	if err := c.checkProtocol(protocol); err != nil {
		return err
	}
	err := c.propose(ctx, protocol)
	c.needsRestart = !c.powered
	return err
}

func (c *Card) propose(ctx context.Context, protocol atr.Protocol) error {
	dirty := c.selected || c.needsRestart // PPS is only allowed straight after the ATR
	for proposals := 0; ; proposals++ {
		if dirty {
			if err := c.restart(ctx, protocol); err != nil {
				return err
			}
		}
		speed := c.nextSpeed()
		err := c.start(ctx, protocol, speed)
		c.selected = err == nil
		if c.selected || errors.Is(err, ErrProtocol) {
			return err
		}
		cardFault := Failed(err) || errors.Is(err, ErrUnanswered) || errors.Is(err, pps.ErrRefused) || errors.Is(err, errDeclined) || errors.Is(err, t1.ErrDeactivate)
		dirty = true
		switch {
		case cardFault && speed != c.atr.InitialSpeed():
			c.tooFast = speed.Rate(c.caps.ClockKHz)
			if proposals+1 == maxProposals {
				c.tooFast = 1 // give up on PPS
			}
		case cardFault && !c.fallBack && !c.options.Strict:
			c.fallBack = true
		case cardFault && protocol != c.atr.Default():
			// This error makes pcscd fall back to the card's first protocol, which needs no PPS.
			return errors.Join(fmt.Errorf("%w: switching to %v: %s", ErrProtocol, protocol, err.Error()), c.PowerDown(ctx))
		default:
			// The card is in an unknown state, and must not be taken for one that has just been reset.
			return errors.Join(fmt.Errorf("starting %v: %w", protocol, err), c.PowerDown(ctx))
		}
	}
}

func (c *Card) checkProtocol(protocol atr.Protocol) error {
	switch {
	case !c.atr.Offers(atr.T0) && !c.atr.Offers(atr.T1):
		return fmt.Errorf("%w: the card offers no T=0 or T=1", ErrProtocol)
	case !c.atr.Offers(protocol):
		return fmt.Errorf("%w: the card does not offer %v", ErrProtocol, protocol)
	case !c.speaks(protocol):
		return fmt.Errorf("%w: the reader does not speak %v", ErrProtocol, protocol)
	case c.caps.NoPPS && protocol != c.atr.Default():
		return fmt.Errorf("%w: %v needs PPS, which this reader cannot send", ErrProtocol, protocol)
	case c.options.Strict && protocol != c.atr.Default(): // MCT 5.3
		return fmt.Errorf("%w: %v needs PPS, which the MCT profile does not allow", ErrProtocol, protocol)
	}
	return c.checkSpecific(false)
}

func (c *Card) restart(ctx context.Context, protocol atr.Protocol) error {
	if err := c.PowerDown(ctx); err != nil {
		return err
	}
	if _, err := c.Reset(ctx); err != nil {
		return err
	}
	return c.checkProtocol(protocol)
}

// nextSpeed returns the fastest speed that has not failed yet.
func (c *Card) nextSpeed() atr.Speed {
	if c.atr.Specific || c.options.Strict || c.caps.Negotiates {
		return c.atr.InitialSpeed()
	}
	for _, s := range pps.Speeds(c.atr.Speed) {
		// More cards support a D that is a power of two than D = 12 or 20. So propose only powers of two after a
		// failure. Do the same below the card's own speed if the reader sends the PPS, because it could hide the card's
		// refusal.
		mayBeOdd := c.tooFast == 0 && (s == c.atr.Speed || !c.caps.SendsPPS)
		slowEnough := c.tooFast == 0 || s.Rate(c.caps.ClockKHz) < c.tooFast
		if c.reaches(s, true) && s != c.caps.Shunned && slowEnough && (mayBeOdd || powerOfTwo(s)) {
			return s
		}
	}
	return atr.DefaultSpeed
}

func powerOfTwo(s atr.Speed) bool { return bits.OnesCount(uint(s.D())) == 1 }

func (c *Card) start(ctx context.Context, protocol atr.Protocol, speed atr.Speed) error {
	c.protocol, c.speed, c.session = protocol, speed, nil
	c.deadline = time.Now().Add(c.options.BusyLimit)
	if err := c.negotiate(ctx); err != nil || protocol != atr.T1 || c.caps.Level > TPDU {
		return err
	}
	field := min(c.caps.MaxPayload-t1.PrologueSize-t1.EpilogueSize(c.atr.CRC), t1.MaxField)
	c.session = t1.New(blockLink{c}, t1.Config{IFSC: c.atr.IFSC, CRC: c.atr.CRC, MaxField: field, Strict: c.options.Strict})
	if c.caps.SkipIFSD || c.fallBack {
		return nil
	}
	return c.session.AnnounceIFSD(ctx, min(field, c.caps.MaxIFSD))
}

func (c *Card) negotiate(ctx context.Context) error {
	if c.caps.Negotiates {
		return c.checkChoice(ctx)
	}
	if !c.caps.SendsPPS && (c.protocol != c.atr.Default() || c.speed != c.atr.InitialSpeed()) {
		agreed, err := c.exchangePPS(ctx)
		if err != nil {
			return err
		}
		if err := c.accept(agreed); err != nil {
			return err
		}
	}
	agreed, err := c.port.SetParameters(ctx, Parameters{ATR: c.atr, Protocol: c.protocol, Agreed: c.speed})
	if err == nil {
		return c.accept(agreed)
	}
	// A reader with fixed parameters may refuse ours. At the default speed that does no harm, unless we rely on the
	// reader to switch protocols. Even then it is harmless if the reader runs the whole protocol itself.
	unchanged := c.speed.IsDefault() && (c.protocol == c.atr.Default() || !c.caps.SendsPPS || c.caps.Level > TPDU)
	if unchanged && (errors.Is(err, ErrRefused) || (c.fallBack && Failed(err))) {
		return nil
	}
	if c.atr.Specific && errors.Is(err, ErrRefused) {
		return fmt.Errorf("%w: it insists on %v: %s", ErrSpeed, c.speed, err.Error())
	}
	return err
}

// accept records the speed that the card has agreed to. If the card has declined D = 12 or 20, accept returns
// errDeclined instead, because the card may still accept a power of two.
func (c *Card) accept(agreed atr.Speed) error {
	if agreed != c.speed && !powerOfTwo(c.speed) {
		return errDeclined
	}
	c.speed = agreed
	return nil
}

// checkChoice is for a reader that chooses the protocol itself, but leaves the host to run it. It returns an error if
// the reader has chosen a different protocol than the host is about to use.
func (c *Card) checkChoice(ctx context.Context) error {
	if c.caps.Level > TPDU || !c.atr.Offers(atr.T0) || !c.atr.Offers(atr.T1) {
		return nil
	}
	chosen, err := c.port.Protocol(ctx)
	if err == nil && chosen != c.protocol {
		return fmt.Errorf("%w: the reader has chosen %v", ErrProtocol, chosen)
	}
	if Failed(err) {
		return nil // the reader does not say which protocol it chose
	}
	return err
}

func (c *Card) exchangePPS(ctx context.Context) (atr.Speed, error) {
	const opening = 2 // PPSS and PPS0, which gives the length
	request := Request{Data: pps.Request(c.protocol, c.speed), PPS: true, Expect: opening, Wait: ppsWait}
	response, err := c.port.Exchange(ctx, request)
	if err == nil && c.caps.Level == Character && len(response) == opening {
		var rest []byte
		rest, err = c.port.Exchange(ctx, Request{Expect: pps.Length(response[1]) - opening, Wait: ppsWait})
		response = append(response, rest...)
	}
	if err != nil {
		return 0, fmt.Errorf("PPS: %w", err)
	}
	return pps.Agreed(c.protocol, c.speed, response)
}
