package chip

import "time"

// Never is a number of steps that a Contact does not reach.
const Never = -1

// Contact is an unreliable I/O contact between a terminal and a chip.
//
// It counts steps. A step is the start of a command (a START, or a rise of RST), or the second byte of an answer.
type Contact struct {
	// OpensAfter is the number of steps after which the contact breaks, and ClosesAfter the number after which it
	// connects. Either may be Never. If the contact is to connect before it breaks, or never breaks, it starts broken.
	OpensAfter, ClosesAfter int
	// WrongRead is the number of an answer, counted from 1, in which bit number WrongBit arrives inverted. With 0, no answer is changed.
	WrongRead, WrongBit int

	Steps int
	Reads []int // for each answer so far, how many bits the chip has sent

	edges
	answering bool
}

// SoundContact returns a contact that has no flaw, but still counts steps and answers.
func SoundContact() *Contact { return &Contact{OpensAfter: Never, ClosesAfter: Never} }

// IsOpen reports whether the contact is broken (an open circuit), so that the chip's I/O is cut off.
func (k *Contact) IsOpen() bool {
	hasBroken := k.OpensAfter != Never && k.Steps > k.OpensAfter
	hasConnected := k.Steps > k.ClosesAfter
	switch {
	case k.ClosesAfter == Never:
		return hasBroken
	case k.OpensAfter == Never || k.ClosesAfter < k.OpensAfter:
		return !hasConnected || hasBroken
	}
	return hasBroken && !hasConnected
}

// Reseat is called when the card is inserted. It mends a contact that was broken when the card was taken out.
func (k *Contact) Reseat() {
	if k.Steps > 0 && k.IsOpen() {
		k.OpensAfter, k.ClosesAfter = Never, Never
	}
}

// outputOf reports whether a chip is sending an answer, and which bit of the answer is on I/O. Between bits, that is -1.
func outputOf(c Chip) (bit int, answering bool) {
	if c, ok := c.(interface{ output() (int, bool) }); ok {
		return c.output()
	}
	return 0, false
}

// Drive passes levels on to a chip. While the contact is broken, the chip sees I/O high.
func (k *Contact) Drive(c Chip, now time.Duration, p Pins) {
	if e := k.next(now, p); e == resetRise || (e == start && !p.RST) {
		k.Steps++
	}
	p.IO = p.IO || k.IsOpen()
	c.Drive(now, p)

	bit, answering := outputOf(c)
	if answering && !k.answering {
		k.Reads = append(k.Reads, 0)
	}
	k.answering = answering
	if last := len(k.Reads) - 1; answering && bit >= k.Reads[last] {
		k.Reads[last] = bit + 1
		if bit == 8 {
			k.Steps++
		}
	}
}

// IO returns what the terminal sees of the chip's I/O.
func (k *Contact) IO(c Chip) bool {
	bit, answering := outputOf(c)
	isWrong := answering && len(k.Reads) == k.WrongRead && bit == k.WrongBit
	return k.IsOpen() || c.IO() != isWrong
}
