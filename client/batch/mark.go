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

// chooseMark completes the job's write with the first mark under which its card could never be taken for another.
func (j *job) chooseMark() error {
	if len(j.changing) == 0 || j.tryMarks(j.marksAt(j.changing)) {
		return nil
	}
	// A byte that is to stay as it is can take the mark too, at the cost of writing it twice.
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
		if j.isNewCard { // it becomes the row's card only once it has the mark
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

// isSingleStep reports a write of one byte for which no mark is left, as among 255 rows of one byte.
// The row is then bound before its card shows that, and must be freed if the card is pulled at that moment.
func (w *Write) isSingleStep() bool { return w.Mark.Value == w.New[w.markPlace()] }

// marksAt yields the best first: the mark that the card has, and then those which become the row's byte without being erased.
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

// bitChanges has first those that change the highest bit, so that a marked letter or digit cannot be one that a later row has.
// Within each half, the fewest bits come first.
var bitChanges = func() (changes []byte) {
	for change := byte(0xFF); change > 0; change-- {
		changes = append(changes, change)
	}
	slices.SortStableFunc(changes, func(a, b byte) int { return cmp.Or(cmp.Compare(b>>7, a>>7), bits.OnesCount8(a)-bits.OnesCount8(b)) })
	return changes
}()

// couldBeMistaken reports that a write can leave its card looking like another row, or like the card of one.
func (j *job) couldBeMistaken(w *Write) bool {
	states := w.states()
	if !j.isNewCard {
		states = states[1:] // the card is known as it is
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
	// Of a card whose row has changed or gone, only a hash is known. So the first and last content of each unfinished state is tried on it.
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
