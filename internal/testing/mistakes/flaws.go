package mistakes

import (
	"bytes"
	"fmt"

	"pgregory.net/rapid"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// drawFlaws gives about half of the cards one or two permanent flaws. It gives every card a contact that can be made to fail later.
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

// DrawWrongBit sometimes arranges for a wrong bit in one of the chip's next reads. If that read has not happened by the end of the
// next Watch, the wrong bit is cancelled.
func (j *Judge) DrawWrongBit(t *rapid.T) {
	if rapid.IntRange(0, 5).Draw(t, "wrong bit") == 5 {
		read, bit := rapid.IntRange(1, 12).Draw(t, "read"), rapid.IntRange(0, 15).Draw(t, "bit")
		j.Reader.Do(func() { j.Card.Contact.WrongRead, j.Card.Contact.WrongBit = len(j.Card.Contact.Reads)+read, bit })
	}
}

// DrawBrokenContact sometimes breaks the contact at one of the next steps. The contact stays broken until the card is
// inserted again.
func (j *Judge) DrawBrokenContact(t *rapid.T) {
	if eeprom, ok := j.Card.Chip.(*chip.EEPROM); ok && eeprom.StoresAtOnce {
		return // a documented limit: a broken contact looks like FF to an FRAM, which stores it at once
	}
	if rapid.IntRange(0, 11).Draw(t, "broken contact") == 11 {
		step := rapid.IntRange(0, 40).Draw(t, "step")
		j.Reader.Do(func() { j.Card.Contact.OpensAfter = j.Card.Contact.Steps + step })
	}
}

// mishap records how the contact has failed during a command.
type mishap struct{ wrongBit, brokenContact bool }

// takeMishap returns the failures of the contact that have happened. It cancels those that were drawn but have not happened yet.
func (j *Judge) takeMishap() (m mishap) {
	j.Reader.Do(func() {
		k := j.Card.Contact
		if k == nil {
			return
		}
		m = mishap{wrongBit: k.WrongRead != 0 && len(k.Reads) >= k.WrongRead, brokenContact: k.IsOpen()}
		k.WrongRead = 0
		if !m.brokenContact {
			k.OpensAfter = chip.Never
		}
	})
	return m
}

// The functions below recognise the cases in which the manual allows a flaw to cause a wrong result.

// mayMisread reports whether a read is allowed to return something other than what the chip holds.
func (j *Judge) mayMisread(intent Intent, result Result, m mishap) bool {
	if (m.wrongBit || m.brokenContact) && !result.ReadTwice {
		return true
	}
	switch c := j.Card.Chip.(type) {
	case *chip.TwoWire:
		return c.HiddenFrom != 0 && intent.End > c.HiddenFrom
	case *chip.ThreeWire:
		return c.HiddenFrom != 0 && intent.End > c.HiddenFrom
	case *chip.EEPROM:
		return c.HalfAddress != chip.HalfKeepsLow // such a chip is misread until its address width is known
	}
	return false
}

// mayPassWrongCode reports whether the driver may have taken a wrong code for the right one. That can happen if a worn error
// counter stays full, and the card or the reader gives no other sign of whether the code was accepted.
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

// isLastByteOfErasure reports whether a broken contact has left just one byte of an I2C card unerased, on a reader that does
// not report acknowledges. That byte was the last sign of life nearby, so the read-back gives FF whether it was erased or
// the contact broke.
func (j *Judge) isLastByteOfErasure(after rig.State, intent Intent, m mishap) bool {
	if !m.brokenContact || !rig.IsI2C(j.Card) || !rig.HidesAcknowledges(j.Reader.Model) || intent.End > len(after.Memory) {
		return false
	}
	written := after.Memory[intent.Start:intent.End]
	return bytes.Count(intent.Writes, []byte{0xFF}) == len(written) && bytes.Count(written, []byte{0xFF}) == len(written)-1
}
