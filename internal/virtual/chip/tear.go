package chip

// Tear cuts a chip's programming off after a number of bytes, as pulling the card at that moment does.
// Bytes of data and of the code count; the error counter and protection bits do not.
type Tear struct {
	armed bool
	left  int
	due   bool
}

// After arms the tear. With 0, it comes just before the next byte would change.
func (t *Tear) After(bytes int) { *t = Tear{armed: true, left: bytes} }

// Now pulls the card at once, as from OnWrite.
func (t *Tear) Now() { *t = Tear{armed: true, due: true} }

// Left returns the bytes still to go, if the tear is armed.
func (t *Tear) Left() (bytes int, armed bool) { return t.left, t.armed }

// Take reports, once, that the card must leave its socket now.
func (t *Tear) Take() bool {
	if !t.due {
		return false
	}
	*t = Tear{}
	return true
}

// step runs a step in the programming of a byte, unless the card has been pulled. Only a byte's last step counts it.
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
