package ifdhandler

import (
	"encoding/binary"
	"errors"
	"fmt"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
	"ifdmct/reader"
)

// observe serves control.Observe.
func (c *card) observe(input []byte) ([]byte, error) {
	s := c.slot
	if err := c.checkBeforeSwitching(); err != nil {
		return nil, err
	}
	subject, err := c.subject(input)
	if err != nil {
		return nil, err
	}
	found := doubt.Findings{}
	if s.presence.sawStaleRemoval() {
		found[doubt.StaleNotices] = true // never set to false, since seeing no stale notice proves nothing
	}
	s.presence.report(powerUp) // the observers may cut the power at any time
	err = s.hardware.Observe(privacy.Hide(c.ctx), subject, found)
	return found.Encode(), errors.Join(err, c.endObservation())
}

// subject describes the card to the observers. input is empty, or holds the address of a byte that they may rewrite.
func (c *card) subject(input []byte) (reader.Subject, error) {
	if c.memory == nil || !c.powered() {
		return reader.Subject{Mute: c.problem != nil}, nil
	}
	d, err := c.memory.Describe(c.ctx)
	if err != nil || d.Type.CheckPlain() != nil {
		return reader.Subject{}, err
	}
	subject := reader.Subject{Type: d.Type, SizeKnown: d.SizeKnown, HasHeader: d.HasHeader, Open: d.Open && d.Type.CodeBytes != 0}
	if len(input) == 0 {
		return subject, nil
	}
	// The observers must not rewrite the header, the error counter or the code. Nor may they write to an I2C chip whose
	// address width is unknown, since it could take part of the address as data.
	scratch := int64(-1)
	if len(input) == 4 {
		scratch = int64(binary.BigEndian.Uint32(input))
	}
	unsureWidth := d.Type.Bus == memcard.I2C && d.Type.AddressBytes == 0
	if scratch < int64(len(memcard.Header{})) || scratch >= int64(min(d.Type.UserSize(), smallestCard)) || unsureWidth {
		return subject, fmt.Errorf("%w: the self-test cannot safely rewrite that address on this card", ErrUnsupported)
	}
	subject.MayWrite, subject.Scratch = true, int(scratch)
	return subject, nil
}

// smallestCard is the size of a 24C01, in bytes.
const smallestCard = 128

// endObservation leaves the card as pcscd believes it to be: powered or not.
func (c *card) endObservation() error {
	switch {
	case !c.powered():
		return c.powerDown()
	case c.memory == nil:
		c.slot.presence.report(poweredUp)
		return nil
	}
	c.atr = nil // the observers may have left the card off, which must not be mistaken for a swap
	if _, err := c.powerUp(false); err != nil {
		c.slot.presence.report(lost)
		return err
	}
	return nil
}
