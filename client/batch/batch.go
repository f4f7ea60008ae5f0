// Package batch gives each of many cards one row of data, locks and a code.
//
// Memory cards have no serial number, so a card is known by the data on it. Three rules make that work
// whenever a card is pulled or the program stops:
//
//   - What is about to be written is saved first.
//   - A card in work carries a mark: one byte that no other card has there. It gets the row's own value last. So a
//     half-written card never looks like a blank, another row or another half-written card.
//   - A card is worked on only if it can belong to no more than one row.
package batch

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"ifdmct/client"
)

// Batch is a list of rows, and how far each has come. It is not safe for concurrent use.
type Batch struct {
	Rows     []Row
	Progress []Progress // one for each row
	// Former is the progress of rows that are no longer in Rows. Their cards are still recognised, and left alone.
	Former []Progress
	// Save must make all of a row's progress last before it returns.
	Save func(row int, p Progress) error
	// Code gives the code of cards whose row has none. It is asked only once.
	Code client.CodeFunc
	// Overwrite takes cards that hold other data where the rows go, and updates those whose row has changed.
	Overwrite bool
	// TextEnds are the addresses after text fields of no stated length. Overwrite also erases old text that runs on from there.
	TextEnds []int
	// Secret encrypts the codes in a Progress; keep it apart from them. Without it, a later Batch cannot tell that a NewCode has changed.
	Secret []byte

	code []byte
}

// Left counts the rows that are not done.
func (b *Batch) Left() (n int) {
	for _, p := range b.Progress {
		if p.Stage != Done {
			n++
		}
	}
	return n
}

// Issue gives a card its row, or finishes that, and returns the row; -1 if the card has none.
//
// It presents a code only to a card that has all its tries, so no card gets a wrong one twice. The exceptions are a card that may have
// been pulled during its change of code, and one that holds a row although nothing is known of it. Those get each of two codes once.
func (b *Batch) Issue(ctx context.Context, card *client.Card) (row int, err error) {
	v, c, err := b.recognise(ctx, card)
	if err != nil {
		return -1, err
	}
	j, err := b.chooseJob(ctx, card, v, c)
	if err != nil {
		return c.row, err
	}
	if err := j.run(ctx); !errors.Is(err, errRevealed) {
		return j.row, err
	}
	return b.Issue(ctx, card)
}

// Finding says whose a card is, and whether it is right.
type Finding struct {
	Row int // -1 for a card that has none, and could be given one
	Difference
	// CodeUnknown says that the row has a NewCode, and that its progress does not show whether the card has got it.
	CodeUnknown bool
}

// Inspect only reads, and presents no code. Its errors are those by which Issue would pass the card over.
func (b *Batch) Inspect(ctx context.Context, card *client.Card) (Finding, error) {
	v, c, err := b.recognise(ctx, card)
	switch {
	case err != nil:
		return Finding{Row: -1}, err
	case c.row < 0 && !b.isUnwritten(v):
		return Finding{Row: -1}, errOtherData
	case c.row < 0:
		return Finding{Row: -1}, nil
	}
	j, err := b.newJob(card, v, c)
	if err != nil {
		return Finding{Row: -1}, err
	}
	return Finding{Row: c.row, Difference: j.difference, CodeUnknown: !j.difference.Code && b.isCodeUnknown(j.Row, j.before)}, nil
}

// chooseJob takes the card's own row, or else the first free one that can be started.
func (b *Batch) chooseJob(ctx context.Context, card *client.Card, v view, c claim) (*job, error) {
	if c.row >= 0 {
		j, err := b.newJob(card, v, c)
		if err != nil {
			return nil, err
		}
		return j, j.checkOwnCard()
	}
	if !b.isUnwritten(v) {
		if !b.Overwrite {
			return nil, b.otherDataError(ctx, card, v)
		}
		c.ranges = v.oldText
	}
	for mark := range b.strayMarks() { // its column may have been moved since
		if v.memory[mark.Address] == mark.Value {
			c.ranges = join(c.ranges, []client.Span{mark.span()})
		}
	}
	err := ErrNoRow
	for c.row = range b.freeRows(v) {
		var j *job
		if j, err = b.newJob(card, v, c); err == nil {
			err = j.chooseMark()
		}
		if !errors.Is(err, ErrMustWait) {
			return j, err
		}
	}
	return nil, err
}

// otherDataError adds the client.ProtectedError of a card that Overwrite could not take either.
func (b *Batch) otherDataError(ctx context.Context, card *client.Card, v view) error {
	for row := range b.freeRows(v) {
		_, err := card.Plan(ctx, b.Rows[row].Content, client.PlanOptions{})
		if locked, ok := errors.AsType[client.ProtectedError](err); ok {
			return fmt.Errorf("%w: %w", errOtherData, locked)
		}
		break
	}
	return errOtherData
}

// freeRows yields the rows that a card which has none may get, the most fitting first.
func (b *Batch) freeRows(v view) iter.Seq[int] {
	// A row that was Started without a mark is whole on no card. It waits for its own as long as there are other rows.
	isUnmarked := func(row int) bool { return b.Progress[row].Stage == Started && b.Progress[row].record().Write == nil }
	return func(yield func(int) bool) {
		for _, fits := range []func(row int) bool{
			func(row int) bool { return isUnmarked(row) && v.hasBegun(b.Rows[row], b.Progress[row].Address) },
			func(row int) bool { return b.Progress[row].Stage == Unused },
			isUnmarked,
		} {
			for row := range b.Rows {
				if fits(row) && !yield(row) {
					return
				}
			}
		}
	}
}

// Free lets a row go to a new card, since its own is lost or broken.
func (b *Batch) Free(row int) error {
	record := b.Progress[row].record()
	marks := slices.Clone(record.Marks)
	if w := record.Write; w != nil && !w.isSingleStep() { // should that card turn up, it must not pass for the new one
		marks = append(marks, w.Mark)
	}
	var p Progress
	if len(marks) > 0 {
		p.Card = &Record{ID: b.Rows[row].ID, Key: b.Rows[row].Key(), Marks: marks}
	}
	return b.advance(row, p)
}

func (b *Batch) advance(row int, p Progress) error {
	if err := b.Save(row, p); err != nil {
		return err
	}
	b.Progress[row] = p
	return nil
}
