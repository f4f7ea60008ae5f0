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

// Identify finds the type of the card that has just answered reset with header.
// It returns memcard.ErrNoAnswer if no bus shows a chip. A card that answers,
// but cannot name itself, is returned without a type: see Select and Force.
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

// Restart powers the card from cold, which closes it. A selected or forced type is kept.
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
		return c.cutPower(ctx) // it can still be given a type, but trying I2C may have left it off
	case c.eeprom != nil:
		return c.eeprom.Restart(ctx)
	}
	return nil
}

// cutPower closes the card. Unlike Restart, it never changes the type, and it is no power-up for the last try's rule.
// An answer that differs from the last one counts only if it comes again.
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

// identify goes by the answer to reset. Unless a read bears that out, it resets the card once more to be sure of it.
func (c *Card) identify(ctx context.Context) error {
	// A header that names I2C is one bit away from an SLE chip's, and is confirmed before that bus is tried.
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
			return nil // another chip, whose header was overwritten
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

// adopt settles on a 2-wire or 3-wire type if the card reads back its header in that form.
func (c *Card) adopt(ctx context.Context, bus memcard.Bus) error {
	candidates := []memcard.Type{memcard.SLE4418}
	if bus == memcard.TwoWire {
		// An SLE4442 whose H2 was overwritten still takes its own commands.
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
	c.typ, c.eeprom, c.signs.answered = outOfReach, nil, true // so that each command can say why it fails
	return nil
}

// prove checks that a read as type t gives the bytes that the reset gave.
func (c *Card) prove(ctx context.Context, t memcard.Type) error {
	chip, err := c.secureChip(ctx, t)
	if err != nil {
		return err
	}
	// One wrong read, or one failure of the reader, must not leave the card without a type for as long as it is in.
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

// adoptByLook takes t, a type without a code, or its sibling with one if the card reads like that.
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
	// The specification does not lay out a security memory of wider units; a guess could spend tries.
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

// readsLikeCode takes what a closed card gives for its security memory.
func readsLikeCode(bus memcard.Bus, shown memcard.Security) bool {
	if bus == memcard.ThreeWire {
		return twice.Uniform(shown.Code, 0)
	}
	return shown.Counter <= memcard.SLE4442.FullCounter()
}

// Select states the card's bus, and for I2C what else t gives of address width,
// size and page. The card stays open if that is the bus in use. It is refused
// if the card's header names another bus, or the card has answered on another.
// An earlier Select that the card has never answered gives way.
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
	// Whatever answers reset with its own bytes also shows them to a read.
	previous := *c
	err := c.adoptEEPROM(ctx)
	if errors.Is(err, memcard.ErrNoAnswer) || (err == nil && !isSilence(c.header) && c.eeprom.IsSilent()) {
		*c = previous
		return fmt.Errorf("%w: it does not answer on the I2C bus", ErrConflict)
	}
	return err
}

// Force states the card's type, whatever its header says, until the card is removed. It is still refused
// where fresh reads prove it wrong. Nor does it decide whether the chip has a code, once a write or a verification has shown that.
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

// busIsCertain reports a 2-wire or 3-wire card that has answered with more than an idle line would.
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

// Forget drops a selected or forced type, and identifies the card anew from cold.
func (c *Card) Forget(ctx context.Context) error {
	if err := c.cutPower(ctx); err != nil {
		return err
	}
	c.forced = false
	return c.identify(ctx)
}
