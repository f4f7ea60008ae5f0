package batch

import (
	"bytes"
	"cmp"
	"iter"
	"math/bits"
	"slices"

	"ifdmct/client"
	"ifdmct/protocols/memcard"
)

// chooseMark sets the mark of the job's write. It takes the first mark with which the card could never be mistaken for another,
// and returns ErrMustWait if there is no such mark.
func (j *job) chooseMark() error {
	if len(j.changing) == 0 || j.tryMarks(j.marksAt(j.changing)) {
		return nil
	}
	// A byte that already has the right value can take the mark too, at the cost of two extra writes.
	spans, err := writable(j.card, j.ranges())
	if err != nil {
		return err
	}
	var staying []int
	for _, address := range places(spans) {
		if j.view.memory[address] == j.target[address] && (address >= len(memcard.Header{}) || !j.card.HasHeader) {
			staying = append(staying, address)
		}
	}
	singleStep := Mark{Address: j.changing[0], Value: j.target[j.changing[0]]}
	if j.tryMarks(j.marksAt(staying)) || (len(j.changing) == 1 && j.tryMarks(slices.Values([]Mark{singleStep}))) {
		return nil
	}
	return ErrMustWait
}

func (j *job) tryMarks(marks iter.Seq[Mark]) (found bool) {
	strays := j.strayMarks()
	for mark := range marks {
		w := j.write
		w.Mark = mark
		if j.isNewCard { // the card belongs to the row only once it has the mark, so that is its first state
			w.Old = bytes.Clone(w.Old)
			w.Old[w.markPlace()] = mark.Value
		}
		if (!strays[mark] || w.isSingleStep()) && !j.couldBeMistaken(&w) {
			j.write = w
			return true
		}
	}
	return false
}

// isSingleStep reports whether this is a write of one byte without a mark. That happens when no value is left for a mark, as in a
// batch of 255 rows of one byte each. The row is then Bound before the card shows any sign of it. If the card is pulled at that
// moment, the row must be freed.
func (w *Write) isSingleStep() bool { return w.Mark.Value == w.New[w.markPlace()] }

// marksAt yields possible marks at the given addresses, the best first. The best is the mark that the card already has. Next come
// the values that the chip can turn into the row's byte by only clearing bits, without erasing the byte first.
func (j *job) marksAt(addresses []int) iter.Seq[Mark] {
	const mostPlaces = 8
	return func(yield func(Mark) bool) {
		if w := j.record.Write; w != nil && j.view.memory[w.Mark.Address] == w.Mark.Value && slices.Contains(addresses, w.Mark.Address) && !yield(w.Mark) {
			return
		}
		for _, needsErasing := range []bool{false, true} {
			for _, address := range addresses[:min(len(addresses), mostPlaces)] {
				for _, change := range bitChanges {
					final := j.target[address]
					value := final ^ change
					usable := value != client.Erased && value != 0 && value != j.view.memory[address] && (final&change != 0) == needsErasing
					if usable && !yield(Mark{Address: address, Value: value}) {
						return
					}
				}
			}
		}
	}
}

// bitChanges lists the masks that are XORed with a row's byte to make a mark. Masks that flip the highest bit come first: they
// turn a letter or digit into a value outside ASCII, which a row that is added later is unlikely to have. Within each of the two
// groups, masks with fewer bits come first.
var bitChanges = func() (changes []byte) {
	for change := byte(0xFF); change > 0; change-- {
		changes = append(changes, change)
	}
	slices.SortStableFunc(changes, func(a, b byte) int { return cmp.Or(cmp.Compare(b>>7, a>>7), bits.OnesCount8(a)-bits.OnesCount8(b)) })
	return changes
}()

// couldBeMistaken reports whether a pull during w could leave the card looking like another row's card, finished or half written.
func (j *job) couldBeMistaken(w *Write) bool {
	states := w.states()
	if !j.isNewCard {
		states = states[1:] // the card has already been recognised in its present state
	}
	meetsOurs := func(theirs state) bool {
		return slices.ContainsFunc(states, func(ours state) bool { return j.view.couldBeInBoth(ours, theirs) })
	}
	for row, p := range j.everyProgress() {
		if row == j.row {
			continue
		}
		if row >= 0 && slices.ContainsFunc(states, func(s state) bool { return j.view.couldHold(s, j.Rows[row]) }) {
			return true
		}
		if p.Card != nil && p.Card.Write != nil && slices.ContainsFunc(p.Card.Write.states(), meetsOurs) {
			return true
		}
	}
	// If a row has changed or been deleted, only a hash of its card's data is known, and a state cannot be compared with a hash. So
	// take the first and the last content of each unfinished state, and see whether another row would claim a card with that content.
	var contents [][]byte
	for _, s := range states[:len(states)-1] {
		first, last := bytes.Clone(j.view.memory), bytes.Clone(j.view.memory)
		for _, c := range s {
			first[c.address], last[c.address] = c.from, c.to
		}
		contents = append(contents, first, last)
	}
	return slices.ContainsFunc(slices.CompactFunc(contents, bytes.Equal), func(memory []byte) bool {
		pulled := view{memory: memory, isSLE: j.view.isSLE}
		filled := pulled.weigh(w.Ranges).filled
		return slices.ContainsFunc(j.claims(pulled), func(c claim) bool { return c.row != j.row && c.weight.filled >= filled })
	})
}
