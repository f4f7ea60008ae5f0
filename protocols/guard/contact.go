package guard

import (
	"context"

	"ifdmct/internal/twice"
	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// This file reads 2-wire, 3-wire and bit-serial cards. They give no acknowledge, so only a 0 bit shows that the card is
// there.

// signsOfLife records how such a card has shown that it is there.
type signsOfLife struct {
	answered bool           // it has sent a 0 bit
	header   memcard.Header // its first four bytes; all FF if they cannot be used to check the contact
}

// noteHeader records the card's first four bytes. Two reads must have agreed on them.
func (s *signsOfLife) noteHeader(h memcard.Header) {
	s.header, s.answered = h, s.answered || h != memcard.NoHeader
}

// headerAfter returns the header as it would be after r is written.
func (s *signsOfLife) headerAfter(r change.Run) memcard.Header {
	h := s.header
	copy(h[min(r.Address, len(h)):], r.Data)
	return h
}

// IsSilent reports whether the card has never given a sign of life: only FF has come from it, and no acknowledge. Such
// a card is blank, dead or the wrong way up.
func (c *Card) IsSilent() bool {
	switch {
	case c.eeprom != nil:
		return c.eeprom.IsSilent()
	case c.typ.Bus == memcard.UnknownBus:
		return isSilence(c.header)
	}
	return !c.signs.answered
}

// isSilence reports whether h is one of the headers that stand for no answer to reset.
func isSilence(h memcard.Header) bool { return h == memcard.NoHeader || h == memcard.I2CHeader }

// CheckContact fails if a card that is known to give a sign of life no longer gives it.
//
// Read returns FF bytes if a contact is broken. So before you draw a conclusion from FF bytes, call CheckContact, and
// then read them again.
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

// checkContact reads bytes that are known to hold a 0 bit, and fails if they read as FF twice. It succeeds if no such
// bytes are known.
func (c *Card) checkContact(ctx context.Context, chip memcard.Chip) error {
	read := func() ([]byte, error) { return chip.Read(ctx, 0, len(c.header)) }
	if c.signs.header == memcard.NoHeader {
		// The header is all FF, so try the security memory. It holds 0 bits if the card is 2-wire, whose counter has
		// only three bits, or if the card is closed, since the code then reads as zeros.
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

// readPlain reads the data once. It confirms the data by further reads in only two cases: it is the card's first sign
// of life, or it contradicts the known header.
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

// protectionTwice reads protection bits until two reads agree. The range may include bytes that have no protection bit.
func (c *Card) protectionTwice(ctx context.Context, chip memcard.SecureChip, address, n int) ([]bool, error) {
	if address >= c.typ.Protectable() {
		return make([]bool, n), nil
	}
	bitmap, err := c.readAgreeing(ctx, chip, func() ([]byte, error) {
		protected, err := c.protectionOnce(ctx, chip, address, n)
		return memcard.Bitmap(protected), err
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
