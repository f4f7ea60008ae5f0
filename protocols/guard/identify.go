package guard

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/eeprom"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/twowire"
)

// Identify finds the type of the card that has just answered a reset with header.
//
// It returns memcard.ErrNoAnswer if no chip answers on any bus. If a card answers but its type cannot be detected,
// Identify returns a Card without a type. State the type with Select or Force.
func Identify(ctx context.Context, terminal memcard.Terminal, header memcard.Header, options Options) (*Card, error) {
	c := &Card{terminal: terminal, options: options, header: header}
	err := c.identify(ctx)
	if options.Type.Bus != memcard.UnknownBus && (err == nil || errors.Is(err, memcard.ErrNoAnswer)) {
		err = c.Force(ctx, options.Type)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Restart powers the card down and up again, which closes it. A forced type is kept. So is a selected type, unless a
// different answer to reset makes Restart identify the card again.
func (c *Card) Restart(ctx context.Context) error {
	c.headerOnce, c.insisted = false, false
	previous, wasSilent := c.header, c.IsSilent()
	if err := c.cutPower(ctx); err != nil {
		return err
	}
	c.lock.poweredUp()
	switch {
	case c.header != previous && !c.forced && (c.eeprom == nil || wasSilent):
		return c.identify(ctx)
	case c.typ.Bus == memcard.UnknownBus:
		if err := c.identify(ctx); !errors.Is(err, memcard.ErrNoAnswer) {
			return err
		}
		return c.cutPower(ctx) // trying I2C may have left the card off, and it must be on in case it is given a type
	case c.eeprom != nil:
		return c.eeprom.Restart(ctx)
	}
	return nil
}

// cutPower closes the card by a cold reset. Unlike Restart, it never changes the type, and it does not release a last
// try that is being held back. If the answer to reset differs from the previous one, it is believed only when another
// reset gives it again.
func (c *Card) cutPower(ctx context.Context) error {
	c.recall = recall{}
	c.lock.mayHaveChanged()
	header, err := twice.Read(twice.After(c.header[:], func() ([]byte, error) {
		answer, err := c.terminal.Reset(ctx)
		return answer[:], err
	}), nil)
	if err != nil {
		return err
	}
	c.header = memcard.Header(header)
	c.lock.powerCut()
	return nil
}

// identify finds the type from the answer to reset. That answer may hold a wrong bit, so unless a read confirms it,
// identify resets the card once more and compares the two answers.
func (c *Card) identify(ctx context.Context) error {
	// One wrong bit turns an SLE chip's header into one that names I2C. So confirm the header before trying that bus.
	if c.header.Bus() == memcard.I2C {
		if err := c.cutPower(ctx); err != nil {
			return err
		}
		return c.identifyByHeader(ctx)
	}
	err := c.identifyByHeader(ctx)
	if (err != nil && !errors.Is(err, memcard.ErrNoAnswer)) || isSilence(c.header) || c.signs.header == c.header {
		return err
	}
	first := c.header
	if err := c.cutPower(ctx); err != nil {
		return err
	}
	if c.header == first {
		return err
	}
	return c.identifyByHeader(ctx)
}

func (c *Card) identifyByHeader(ctx context.Context) error {
	c.recall = recall{}
	c.typ, c.eeprom, c.signs = memcard.Type{}, nil, signsOfLife{header: memcard.NoHeader}
	c.lock.examined(unexamined)
	switch bus := c.header.Bus(); {
	case bus == memcard.I2C, isSilence(c.header):
		err := c.adoptEEPROM(ctx)
		if bus == memcard.I2C && errors.Is(err, memcard.ErrNoAnswer) {
			return nil // it is another kind of chip, whose header was overwritten
		}
		return err
	case bus != memcard.UnknownBus:
		if err := c.adopt(ctx, bus); !errors.Is(err, ErrConflict) {
			return err
		}
	}
	return c.recogniseSerial(ctx)
}

func (c *Card) adoptEEPROM(ctx context.Context) error {
	e, err := eeprom.Open(ctx, c.terminal)
	if err != nil {
		return err
	}
	c.typ, c.eeprom = memcard.Type{Bus: memcard.I2C}, e
	c.lock.examined(unexamined)
	return nil
}

// adopt chooses a type on the given 2-wire or 3-wire bus. It accepts a type if reading the card as that type gives the
// header back.
func (c *Card) adopt(ctx context.Context, bus memcard.Bus) error {
	candidates := []memcard.Type{memcard.SLE4418}
	if bus == memcard.TwoWire {
		// Fall back to the plain chip: an SLE4442 whose header byte H2 was overwritten still takes its usual commands.
		candidates = []memcard.Type{memcard.SLE4432}
		if stated, err := twowire.TypeOf(c.header); err == nil && c.header.Bus() == bus && stated != memcard.SLE4432 {
			candidates = []memcard.Type{stated, memcard.SLE4432}
		}
	}
	var outOfReach memcard.Type
	for _, t := range candidates {
		switch err := c.prove(ctx, t); {
		case err == nil:
			return c.adoptByLook(ctx, t)
		case errors.Is(err, memcard.ErrUnsupported):
			outOfReach = t
		case !errors.Is(err, ErrConflict):
			return err
		}
	}
	if outOfReach.Bus == memcard.UnknownBus {
		return fmt.Errorf("%w: it does not answer on the %v bus", ErrConflict, bus)
	}
	// The reader cannot drive this type. Keep the type all the same, so that each command can say why it fails.
	c.typ, c.eeprom, c.signs.answered = outOfReach, nil, true
	return nil
}

// prove checks that a read as type t gives the bytes that the reset gave.
func (c *Card) prove(ctx context.Context, t memcard.Type) error {
	chip, err := c.secureChip(ctx, t)
	if err != nil {
		return err
	}
	// Try twice. Otherwise one wrong read or one missing answer would leave the card without a type until it is
	// removed.
	for range 2 {
		first, err := chip.Read(ctx, 0, len(c.header))
		if err != nil && !errors.Is(err, memcard.ErrNoAnswer) {
			return err
		}
		if bytes.Equal(first, c.header[:]) {
			c.signs.noteHeader(c.header)
			return nil
		}
	}
	return fmt.Errorf("%w: it does not answer as %s", ErrConflict, t.Name)
}

// adoptByLook sets the card's type to t, which has no code. If the card reads as if it had a code, it gets the matching
// type with a code instead, such as SLE4442 for SLE4432.
func (c *Card) adoptByLook(ctx context.Context, t memcard.Type) error {
	if err := c.examineCode(ctx, t); err != nil {
		return err
	}
	if c.lock.evidence == presumedCode {
		t = withCode(t)
	}
	c.typ, c.eeprom = t, nil
	return nil
}

// examineCode looks for signs of a code on a closed card of type t.
func (c *Card) examineCode(ctx context.Context, t memcard.Type) error {
	// The specification does not define the security memory for data units wider than a byte, and a guess could spend
	// tries. So such a card is treated as having no code.
	if t.UnitBytes > 1 {
		c.lock.examined(noCode)
		return nil
	}
	chip, err := c.secureChip(ctx, t)
	if err != nil {
		return err
	}
	security, err := c.securityTwice(ctx, chip)
	if err != nil {
		return err
	}
	if readsLikeCode(t.Bus, security) {
		c.lock.examined(presumedCode)
	} else {
		c.lock.examined(presumedNoCode)
	}
	return nil
}

// readsLikeCode reports whether shown, the security memory of a closed card, looks like that of a chip with a code.
func readsLikeCode(bus memcard.Bus, shown memcard.Security) bool {
	if bus == memcard.ThreeWire {
		return twice.Uniform(shown.Code, 0)
	}
	return shown.Counter <= memcard.SLE4442.FullCounter()
}

// Select states that the card is on t's bus. For I2C it also takes t's address width, size and page, where they are not
// 0. If that bus is already in use, an open card stays open.
//
// Select returns ErrConflict if the card's header names another bus, if the card has answered on another bus, or if a
// type with another bus has been forced. If the card has never answered on the bus of an earlier Select, the new one
// replaces it.
func (c *Card) Select(ctx context.Context, t memcard.Type) error {
	if t.Bus != c.typ.Bus {
		named := c.header.Bus() != memcard.UnknownBus && c.header.Bus() != t.Bus
		if c.forced || named || (c.typ.Bus != memcard.UnknownBus && !c.IsSilent()) {
			return fmt.Errorf("%w: it is not on the %v bus", ErrConflict, t.Bus)
		}
		if err := c.changeBus(ctx, t.Bus); err != nil {
			return err
		}
	}
	if c.eeprom != nil {
		return c.eeprom.Declare(ctx, t, false)
	}
	return nil
}

func (c *Card) changeBus(ctx context.Context, bus memcard.Bus) error {
	c.recall = recall{}
	if bus != memcard.I2C {
		return c.adopt(ctx, bus)
	}
	// A card that has answered the reset with real bytes would also show them to an I2C read, if it were on that bus.
	previous := *c
	err := c.adoptEEPROM(ctx)
	if errors.Is(err, memcard.ErrNoAnswer) || (err == nil && !isSilence(c.header) && c.eeprom.IsSilent()) {
		*c = previous
		return fmt.Errorf("%w: it does not answer on the I2C bus", ErrConflict)
	}
	return err
}

// Force states the card's type, whatever its header says. The type applies until the card is removed, or Forget is
// called.
//
// Force returns ErrConflict if fresh reads prove the type wrong. If a write or a verification has shown whether the
// chip has a code, that overrides what t says about it.
func (c *Card) Force(ctx context.Context, t memcard.Type) error {
	c.recall = recall{}
	otherBus := t.Bus != c.typ.Bus
	if otherBus && c.busIsCertain() {
		return fmt.Errorf("%w: it answers on the %v bus", ErrConflict, c.typ.Bus)
	}
	// Only a closed card can be examined.
	if otherBus && c.lock.state != closed {
		if err := c.cutPower(ctx); err != nil {
			return err
		}
	}
	if t.Bus == memcard.I2C {
		return c.forceEEPROM(ctx, t)
	}
	if t.Bus == memcard.Serial {
		err := c.adoptSerial(ctx, t)
		c.forced = c.forced || err == nil
		return err
	}
	if c.eeprom != nil && !c.eeprom.IsSilent() {
		return fmt.Errorf("%w: it answers on the I2C bus", ErrConflict)
	}
	if err := c.prove(ctx, t); err != nil {
		return err
	}
	if otherBus || c.lock.evidence == unexamined {
		if err := c.examineCode(ctx, t); err != nil {
			return err
		}
	}
	c.typ, c.eeprom, c.forced = c.lock.fit(t), nil, true
	return nil
}

// busIsCertain reports whether the card has proven to be on its 2-wire or 3-wire bus. A header of four equal bytes is
// no proof, since a line that stays high or low gives that too.
func (c *Card) busIsCertain() bool {
	hasAnswered := c.lock.evidence != unexamined && !twice.Uniform(c.header[:], c.header[0])
	return hasAnswered || c.lock.evidence == provenCode
}

func (c *Card) forceEEPROM(ctx context.Context, t memcard.Type) error {
	if c.eeprom == nil {
		if err := c.changeBus(ctx, t.Bus); err != nil {
			return err
		}
	}
	if err := c.eeprom.Declare(ctx, t, true); err != nil {
		return err
	}
	c.forced = true
	return nil
}

// Forget drops a selected or forced type, powers the card down and up, and identifies it again.
func (c *Card) Forget(ctx context.Context) error {
	if err := c.cutPower(ctx); err != nil {
		return err
	}
	c.forced = false
	return c.identify(ctx)
}
