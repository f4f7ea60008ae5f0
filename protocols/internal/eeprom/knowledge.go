package eeprom

import (
	"cmp"
	"slices"

	"ifdmct/protocols/memcard"
)

// Address widths, in bytes.
const (
	narrow = 1
	wide   = 2
)

const (
	blockSize = 256 // the bytes that one address byte can reach
	smallPage = 8   // the page size of the usual 24C01 and 24C02
	maxPage   = 128
)

// candidate is a chip that the card may be.
type candidate struct{ width, size int }

func allCandidates() (all []candidate) {
	for size := 128; size <= 2048; size *= 2 {
		all = append(all, candidate{width: narrow, size: size})
	}
	for size := 2048; size <= 128<<10; size *= 2 { // the ST24E16 is small, but wide
		all = append(all, candidate{width: wide, size: size})
	}
	return all
}

// evidence is what the chip has proven, by a write or by reads that agree. Candidates are only ever removed from it,
// until startAfresh drops all evidence.
type evidence struct {
	candidates []candidate // in order of width and size
	page       int         // the chip's page is at least this large

	answered      bool // it has given a sign of life
	tookWrite     bool // it has stored a byte at the intended address
	safeWideReads bool // a read with two address bytes has been seen to store nothing
}

// isProven reports whether only one candidate is left.
func (e *evidence) isProven() bool { return len(e.candidates) == 1 }

// width returns the address width of all candidates, or 0 if they differ in it.
func (e *evidence) width() int {
	if first := e.candidates[0].width; first == e.candidates[len(e.candidates)-1].width {
		return first
	}
	return 0
}

// sizes returns the smallest and the largest candidate of a width; zeros if there is none.
func (e *evidence) sizes(width int) (smallest, largest int) {
	for _, c := range e.candidates {
		if c.width == width {
			smallest, largest = cmp.Or(smallest, c.size), c.size
		}
	}
	return smallest, largest
}

// atLeast notes that the chip, if it has this width, is not smaller than size.
func (e *evidence) atLeast(width, size int) {
	_, largest := e.sizes(width)
	e.candidates = slices.DeleteFunc(e.candidates, func(c candidate) bool { return c.width == width && c.size < min(size, largest) })
}

// atMost notes that the chip, if it has this width, is not larger than size.
func (e *evidence) atMost(width, size int) {
	smallest, _ := e.sizes(width)
	e.candidates = slices.DeleteFunc(e.candidates, func(c candidate) bool { return c.width == width && c.size > max(size, smallest) })
}

// claim is what the user or the card's header has stated. Fields that are 0 were not stated.
type claim struct {
	width, size, page int
	forced            bool // the size was forced, so it applies even if the data repeats within it

	header memcard.Header // the card's own, or memcard.I2CHeader
}

// statedSize returns the size that the user or else the header gives, or 0.
func (c *claim) statedSize() int {
	if c.size == 0 && c.header != memcard.I2CHeader {
		return c.header.Units()
	}
	return c.size
}

// withdraw drops what the user has stated.
func (c *claim) withdraw() { *c = claim{header: c.header} }

// guess is what samples suggest. Nothing that could harm a card rests on it alone.
type guess struct {
	width  int  // 0 while the first block reads as one repeated value
	fill   byte // that value
	sample int  // for a narrow look: the address of the window that showed it
	tested bool // testNarrowLook has run

	page  int // an upper limit on the page size, after a larger page has failed; otherwise 0
	sizes [wide + 1]sizeGuess
}

// sizeGuess is what samples suggest about the size, under one address width.
type sizeGuess struct {
	// measured is true once the samples have been taken.
	measured bool
	period   int  // the data repeats from here, which a wrap would explain; 0 if it does not
	compared bool // the period has been checked for every byte, and not only for samples

	changed    int // the address of a byte that a write has changed since the sampling; valid if hasChanged
	hasChanged bool
}

// width returns the address width to use: the proven one, or else the claimed one, or else the guessed one. It is 0 if
// there is none.
func (c *Chip) width() int { return cmp.Or(c.evidence.width(), c.claim.width, c.guess.width) }

// shownWidth is like width, but ignores the claim.
func (c *Chip) shownWidth() int { return cmp.Or(c.evidence.width(), c.guess.width) }

// proveWidth rules the other width out. If earlier reads had ruled this width out, they were wrong, so all that was
// learnt from them is dropped.
func (c *Chip) proveWidth(width int) {
	if c.evidence.width() != 0 && c.evidence.width() != width {
		c.startAfresh()
	}
	c.evidence.candidates = slices.DeleteFunc(c.evidence.candidates, func(other candidate) bool { return other.width != width })
	c.evidence.answered = true
	c.guessWidth(width)
}

// guessWidth sets the guessed width, and drops a claim or a witness that has the other width.
func (c *Chip) guessWidth(width int) {
	c.guess.width = width
	if c.claim.width != 0 && c.claim.width != width {
		c.claim.withdraw()
	}
	if c.witness.width != width {
		c.witness = witness{}
	}
}

// startAfresh forgets all but what the user has stated.
func (c *Chip) startAfresh() {
	c.evidence, c.guess, c.witness = evidence{candidates: allCandidates()}, guess{}, witness{}
	c.claim.header = memcard.I2CHeader
}

// least returns the smallest of size and the limits that are not 0.
func least(size int, limits ...int) int {
	for _, limit := range limits {
		if limit != 0 {
			size = min(size, limit)
		}
	}
	return size
}
