package pseudo

import (
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/privacy"
)

// Marking says which bytes of a command and of its answer may be a code, and so must be masked in a trace. The result
// depends on the selected file and the card's type, so call Marking just before you transmit the command.
//
// Only bytes that are known to be harmless are public, since a program may send its code in a command that is then
// refused.
func (i *Interpreter) Marking(command []byte) privacy.Marking {
	c, err := apdu.Parse(command)
	if err != nil {
		return privacy.APDU(privacy.Secret)
	}
	switch uint16(c.Class)<<8 | uint16(c.Instruction) {
	case 0xFF01, 0xFF09, 0xFF3A, 0xFFA4, 0xFFB2, 0xFF00 | OwnInstruction, 0x00A4:
		return privacy.APDU(privacy.Public)
	case 0xFFB0, 0xFFD0, 0xFFD1, 0xFFD6:
		return i.markMemory(c, c.Offset(), 0)
	case 0x00B0, 0x00D6:
		return i.markMemory(c, i.file.Start+c.Offset(), 0)
	case 0xFF30:
		const versionAndAddress = 5
		if c.P2 == functionInit {
			return privacy.APDU(privacy.Public)
		}
		if len(c.Data) > versionAndAddress {
			return i.markMemory(c, number(c.Data[1:]), versionAndAddress)
		}
	case 0xFFB1:
		if i.onI2C() {
			return privacy.APDU(privacy.Public)
		}
		m := privacy.APDU(privacy.Secret)
		m.AnswerHead = 1 // the error counter, which the code follows
		return m
	case 0xFF70: // on any bus but I2C, a raw command can carry the code
		if i.onI2C() {
			return privacy.APDU(privacy.Public)
		}
	}
	return privacy.APDU(privacy.Secret)
}

// markMemory marks a command that reads or writes memory from address on. fields is the number of bytes at the start of
// its data that are parameters, and not memory.
func (i *Interpreter) markMemory(c apdu.Command, address, fields int) privacy.Marking {
	t := i.card.Type()
	switch {
	case t.Bus == memcard.Serial, t.Bus == memcard.UnknownBus: // codes and keys can lie anywhere
		return privacy.APDU(privacy.Secret)
	case t.Bus == memcard.I2C, t.Size > memcard.SLE4428.Size:
		return privacy.APDU(privacy.Public)
	}
	// Mask the bytes from the address of an SLE4428's code on. Do that on the 2-wire bus too, since a program that was
	// written for an SLE4428 may send its code to that address.
	m, harmless := privacy.APDU(privacy.Secret), max(memcard.ThreeWireCode-address, 0)
	lengthField := 1
	if c.Extended {
		lengthField = 3
	}
	m.CommandHead += lengthField + fields + harmless
	m.AnswerHead = harmless
	return m
}
