package chip

import "time"

// Never is a number of steps that a Contact does not reach.
const Never = -1

// Contact is an unreliable I/O contact between a terminal and a chip.
//
// It counts steps. A step is the start of a command (a START, or a rise of RST), or the second byte of an answer.
type Contact struct {
	// OpensAfter and ClosesAfter are numbers of steps, or Never. A contact that closes before it opens starts open.
	OpensAfter, ClosesAfter int
	// WrongRead is the answer, counted from 1, in which the bit number WrongBit arrives inverted. 0 is none.
	WrongRead, WrongBit int

	Steps int
	Reads []int // how many bits of each answer the chip has put out

	edges
	answering bool
}

// SoundContact returns a contact that only counts.
func SoundContact() *Contact { return &Contact{OpensAfter: Never, ClosesAfter: Never} }

// IsOpen reports that the chip's I/O is cut off.
func (k *Contact) IsOpen() bool {
	hasOpened := k.OpensAfter != Never && k.Steps > k.OpensAfter
	hasClosed := k.Steps > k.ClosesAfter
	switch {
	case k.ClosesAfter == Never:
		return hasOpened
	case k.OpensAfter == Never || k.ClosesAfter < k.OpensAfter:
		return !hasClosed || hasOpened
	}
	return hasOpened && !hasClosed
}

// Reseat is an insertion of the card. It cures a contact that was open when the card was taken out.
func (k *Contact) Reseat() {
	if k.Steps > 0 && k.IsOpen() {
		k.OpensAfter, k.ClosesAfter = Never, Never
	}
}

// outputOf reports whether a chip is in an answer, and which bit of that is on I/O; -1 between bits.
func outputOf(c Chip) (bit int, answering bool) {
	if c, ok := c.(interface{ output() (int, bool) }); ok {
		return c.output()
	}
	return 0, false
}

// Drive passes levels on to a chip. Behind an open contact, the chip sees I/O high.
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
