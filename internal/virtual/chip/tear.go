package chip

// Tear interrupts a chip's programming after a number of bytes, as pulling the card at that moment
// would. Bytes of data and of the code are counted. The error counter and the protection bits are not.
type Tear struct {
	armed bool
	left  int
	due   bool
}

// After arms the tear to come after that many bytes. With 0, it comes just before the next byte would change.
func (t *Tear) After(bytes int) { *t = Tear{armed: true, left: bytes} }

// Now makes the tear due at once. It can be called from OnWrite.
func (t *Tear) Now() { *t = Tear{armed: true, due: true} }

// Left returns how many more bytes will be programmed before the tear, and whether the tear is armed.
func (t *Tear) Left() (bytes int, armed bool) { return t.left, t.armed }

// Take reports whether the card must leave its socket now. If so, it also disarms the tear.
func (t *Tear) Take() bool {
	if !t.due {
		return false
	}
	*t = Tear{}
	return true
}

// step runs one step in the programming of a byte (the erase or the write), unless the card has been
// pulled. The byte is counted only at its last step.
func (t *Tear) step(last bool, program func()) {
	if t.armed && t.left == 0 {
		t.due = true
		return
	}
	program()
	if t.armed && last {
		t.left--
		t.due = t.left == 0
	}
}
