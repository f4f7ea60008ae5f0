package mistakes

import (
	"bytes"
	"fmt"

	"pgregory.net/rapid"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// drawFlaws gives every other card one or two lasting flaws, and every card a contact that can be made to fail.
func drawFlaws(t *rapid.T, card *virtual.Card) {
	card.Contact = chip.SoundContact()
	choices := []string{fmt.Sprintf("stuck-bit=%d:%d", rapid.IntRange(4, 40).Draw(t, "worn byte"), rapid.IntRange(0, 7).Draw(t, "worn bit"))}
	if _, hasCode := card.Secret(); hasCode {
		choices = append(choices, "stuck-code-bit=1:0", "stuck-code-bit=2:7", "stuck-counter-bit", "stuck-counter-bit=0", "checks-counter", "hides-data")
	}
	if eeprom, ok := card.Chip.(*chip.EEPROM); ok {
		choices = append(choices, "page=1", "page=2", "page=4", "page=8", "fram")
		if eeprom.AddressBytes == 2 {
			choices = append(choices, "half-address=high", "half-address=low", "half-address=shifts", "half-address=ff", "half-address=repeats")
		}
	}
	if rapid.Bool().Draw(t, "flawed") {
		rig.Flawed(t, card, rapid.SliceOfN(rapid.SampledFrom(choices), 1, 2).Draw(t, "flaws")...)
	}
}

// DrawWrongBit at times puts a wrong bit into one of the chip's next reads. It lasts until the end of the next Watch.
func (j *Judge) DrawWrongBit(t *rapid.T) {
	if rapid.IntRange(0, 5).Draw(t, "wrong bit") == 5 {
		read, bit := rapid.IntRange(1, 12).Draw(t, "read"), rapid.IntRange(0, 15).Draw(t, "bit")
		j.Reader.Do(func() { j.Card.Contact.WrongRead, j.Card.Contact.WrongBit = len(j.Card.Contact.Reads)+read, bit })
	}
}

// DrawOpenContact at times opens the contact at one of the next steps. It stays so until the card is inserted again.
func (j *Judge) DrawOpenContact(t *rapid.T) {
	if eeprom, ok := j.Card.Chip.(*chip.EEPROM); ok && eeprom.StoresAtOnce {
		return // the documented limit: an FRAM stores the FF that it then seems to be sent
	}
	if rapid.IntRange(0, 11).Draw(t, "open contact") == 11 {
		step := rapid.IntRange(0, 40).Draw(t, "step")
		j.Reader.Do(func() { j.Card.Contact.OpensAfter = j.Card.Contact.Steps + step })
	}
}

// mishap is what the contact has done during a command.
type mishap struct{ wrongBit, openContact bool }

// takeMishap also calls off what has been drawn but has not happened.
func (j *Judge) takeMishap() (m mishap) {
	j.Reader.Do(func() {
		k := j.Card.Contact
		if k == nil {
			return
		}
		m = mishap{wrongBit: k.WrongRead != 0 && len(k.Reads) >= k.WrongRead, openContact: k.IsOpen()}
		k.WrongRead = 0
		if !m.openContact {
			k.OpensAfter = chip.Never
		}
	})
	return m
}

// The documented limits that a flaw can reach.

// mayMisread reports a read that need not give what the chip holds.
func (j *Judge) mayMisread(intent Intent, result Result, m mishap) bool {
	if (m.wrongBit || m.openContact) && !result.ReadTwice {
		return true
	}
	switch c := j.Card.Chip.(type) {
	case *chip.TwoWire:
		return c.HiddenFrom != 0 && intent.End > c.HiddenFrom
	case *chip.ThreeWire:
		return c.HiddenFrom != 0 && intent.End > c.HiddenFrom
	case *chip.EEPROM:
		return c.HalfAddress != chip.HalfKeepsLow // until its width is known
	}
	return false
}

// mayPassWrongCode reports a worn counter that stays full, on a card or reader that shows nothing else of a success.
func (j *Judge) mayPassWrongCode(intent Intent) bool {
	isZeros := func(code []byte) bool { return code != nil && bytes.Count(code, []byte{0}) == len(code) }
	switch c := j.Card.Chip.(type) {
	case *chip.TwoWire:
		j.mayBeMisled = j.mayBeMisled || (c.StuckSecurity[0] != 0 && (isZeros(intent.Presents) || j.Reader.Model.Name == "acr39"))
	case *chip.ThreeWire:
		j.mayBeMisled = j.mayBeMisled || (c.Stuck[1021] != 0 && isZeros(intent.Presents))
	}
	return j.mayBeMisled
}

// isLastByteOfErasure reports a write whose one missing byte is all that an I2C card shows near it, so that it reads the same without a contact.
func (j *Judge) isLastByteOfErasure(after rig.State, intent Intent, m mishap) bool {
	if !m.openContact || !rig.IsI2C(j.Card) || !rig.HidesAcknowledges(j.Reader.Model) || intent.End > len(after.Memory) {
		return false
	}
	written := after.Memory[intent.Start:intent.End]
	return bytes.Count(intent.Writes, []byte{0xFF}) == len(written) && bytes.Count(written, []byte{0xFF}) == len(written)-1
}
