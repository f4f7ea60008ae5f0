package guard

import (
	"context"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// How 2-wire, 3-wire and bit-serial cards are read. They give no acknowledge, so only a 0 bit shows that one is there.

// signsOfLife is what such a card has shown of itself.
type signsOfLife struct {
	answered bool           // it has pulled the line low
	header   memcard.Header // what its first bytes read as; all FF if they are no sign of life
}

// noteHeader takes first bytes on which two reads have agreed.
func (s *signsOfLife) noteHeader(h memcard.Header) {
	s.header, s.answered = h, s.answered || h != memcard.NoHeader
}

// headerAfter returns what a write makes of the header.
func (s *signsOfLife) headerAfter(r change.Run) memcard.Header {
	h := s.header
	copy(h[min(r.Address, len(h)):], r.Data)
	return h
}

// IsSilent reports a card that has never pulled the line low. It is blank, dead or the wrong way up.
func (c *Card) IsSilent() bool {
	switch {
	case c.eeprom != nil:
		return c.eeprom.IsSilent()
	case c.typ.Bus == memcard.UnknownBus:
		return isSilence(c.header)
	}
	return !c.signs.answered
}

// isSilence reports an answer to reset that no card has sent.
func isSilence(h memcard.Header) bool { return h == memcard.NoHeader || h == memcard.I2CHeader }

// CheckContact fails if a card that has a sign of life to give does not give it. Read gives FF bytes
// for an open contact, so a caller that concludes something from such bytes calls this, and reads them again.
func (c *Card) CheckContact(ctx context.Context) error {
	if c.eeprom != nil {
		return c.eeprom.CheckContact(ctx)
	}
	ctx, chip, err := c.readAccess(ctx, 0, len(c.header))
	if err != nil {
		return err
	}
	if err := c.checkContact(ctx, chip); err != nil {
		return err
	}
	c.recall.noteContact()
	return nil
}

// checkContact fails if a card that has a 0 bit to show does not show it. It allows for one wrong read.
func (c *Card) checkContact(ctx context.Context, chip memcard.Chip) error {
	read := func() ([]byte, error) { return chip.Read(ctx, 0, len(c.header)) }
	if c.signs.header == memcard.NoHeader {
		// A 2-wire counter has only three bits, and a closed card shows zeros for its code.
		secure, isSecure := chip.(memcard.SecureChip)
		if !isSecure || !c.signs.answered || !c.lock.hasCode() || (c.typ.Bus == memcard.ThreeWire && c.lock.state != closed) {
			return nil
		}
		read = func() ([]byte, error) { return readSecurity(privacy.Hide(ctx), secure) }
	}
	for range 2 {
		if data, err := read(); err != nil || !twice.Silent(data) {
			return err
		}
	}
	return refusal.ErrNoContact
}

// readPlain makes one pass over the data. It reads again only if that is the card's first sign of life, or belies its header.
func (c *Card) readPlain(ctx context.Context, chip memcard.Chip, address, n int) ([]byte, error) {
	data, err := chip.Read(ctx, address, n)
	if err != nil {
		return nil, err
	}
	isFirstSign := !c.signs.answered && !twice.Silent(data)
	if isFirstSign || c.signs.headerAfter(change.Run{Address: address, Data: data}) != c.signs.header {
		return c.readTwice(ctx, chip, address, n)
	}
	return data, nil
}

// readAgreeing reads until two reads agree.
func (c *Card) readAgreeing(ctx context.Context, chip memcard.Chip, read func() ([]byte, error)) ([]byte, error) {
	data, err := twice.Read(read, func() error { return c.checkContact(ctx, chip) })
	c.signs.answered = c.signs.answered || !twice.Silent(data)
	return data, err
}

func (c *Card) readTwice(ctx context.Context, chip memcard.Chip, address, n int) ([]byte, error) {
	return c.readAgreeing(ctx, chip, func() ([]byte, error) { return chip.Read(ctx, address, n) })
}

func (c *Card) readBack(ctx context.Context, chip memcard.Chip, r change.Run) error {
	return r.ReadBack(
		func(address, n int) ([]byte, error) { return chip.Read(ctx, address, n) },
		func(address, n int) ([]byte, error) { return c.readTwice(ctx, chip, address, n) })
}

// protectionTwice takes any range of the card.
func (c *Card) protectionTwice(ctx context.Context, chip memcard.SecureChip, address, n int) ([]bool, error) {
	if address >= c.typ.Protectable() {
		return make([]bool, n), nil
	}
	bitmap, err := c.readAgreeing(ctx, chip, func() ([]byte, error) {
		locked, err := c.protectionOnce(ctx, chip, address, n)
		return memcard.Bitmap(locked), err
	})
	return memcard.Locked(bitmap, 0, n), err
}

// readSecurity returns the counter, followed by the code.
func readSecurity(ctx context.Context, chip memcard.SecureChip) ([]byte, error) {
	security, err := chip.Security(ctx)
	return append([]byte{byte(security.Counter)}, security.Code...), err
}

func (c *Card) securityTwice(ctx context.Context, chip memcard.SecureChip) (memcard.Security, error) {
	ctx = privacy.Hide(ctx)
	memory, err := c.readAgreeing(ctx, chip, func() ([]byte, error) { return readSecurity(ctx, chip) })
	if err != nil {
		return memcard.Security{}, err
	}
	return memcard.Security{Counter: memcard.Counter(memory[0]), Code: memory[1:]}, nil
}
