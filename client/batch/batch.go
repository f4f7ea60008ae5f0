// Package batch writes one row to each of many cards. A row has data, and may also have bytes to protect and a new code.
//
// Fill in a [Batch], and call [Batch.Check]. Give [Batch.Resume] whatever earlier runs have saved. Then call [Batch.Issue] for
// each card that is inserted, until [Batch.Left] returns 0.
//
// Memory cards have no serial number, so a card is recognised by the data on it. Three rules keep that reliable even if a card is
// pulled, or the program stops, at any moment:
//
//   - What is about to be written is saved first.
//   - While a card is being written, it carries a mark: one byte with a value that no other card has at that address. That byte
//     gets the row's own value last. So a half-written card never looks like a blank card, like another row's card, or like
//     another half-written card.
//   - A card is changed only if it cannot belong to more than one row.
package batch

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"ifdmct/client"
)

// Batch is a list of rows, with the progress of each. It is not safe for concurrent use.
type Batch struct {
	Rows     []Row
	Progress []Progress // one for each row
	// Former is the progress of rows that have been deleted from Rows. Their cards are still recognised, and are not changed.
	Former []Progress
	// Save stores a row's progress. It must store the whole of p, and p must be safely on the disk before Save returns.
	Save func(row int, p Progress) error
	// Code gives the present code of the cards whose row has no Code. It is not called again once it has given a code.
	Code client.CodeFunc
	// Overwrite allows Issue to use a card that holds other data in the rows' ranges, and to update a card whose row has changed.
	Overwrite bool
	// TextEnds has the address that follows each text field whose length the user has not stated. If a card's old text continues past
	// such an address, Overwrite erases that part of it too.
	TextEnds []int
	// Secret is the key that encrypts the codes in a Progress. Store it apart from the progress. Without the same Secret, a later run
	// cannot tell that a row's NewCode has changed.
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

// Issue writes a row to a card, or finishes a card that is half written. It returns the row's index, or -1 if the card has no row.
//
// Issue presents a code only to a card that has all its tries, so no card is given a wrong code twice. There are two exceptions: a
// card that may have been pulled while its code was being changed, and a card that holds a row's data although there is no record
// of its code. Such a card has one of two codes, and each of them is presented once at most.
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

// Finding says which row a card belongs to, and how the card differs from that row.
type Finding struct {
	Row int // -1 if the card has no row yet, and could be given one
	Difference
	// CodeUnknown says that the row has a NewCode, but that the saved progress does not show whether the card has that code.
	CodeUnknown bool
}

// Inspect compares a card with its row. It only reads, and presents no code. If the card belongs to no single row and is not
// blank, Inspect returns the error with which Issue would refuse the card.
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

// chooseJob returns the job for the card's own row. If the card has no row, it chooses the first free row that can be started.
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
	// Erase any stray mark too. It can lie outside the row, if its column has been moved since.
	for mark := range b.strayMarks() {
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

// otherDataError returns the error for a card that holds other data. If protected bytes would keep even Overwrite from using the
// card, the error also wraps the client.ProtectedError.
func (b *Batch) otherDataError(ctx context.Context, card *client.Card, v view) error {
	for row := range b.freeRows(v) {
		_, err := card.Plan(ctx, b.Rows[row].Content, client.PlanOptions{})
		if protected, ok := errors.AsType[client.ProtectedError](err); ok {
			return fmt.Errorf("%w: %w", errOtherData, protected)
		}
		break
	}
	return errOtherData
}

// freeRows yields the rows that can be given to a card which has no row yet, the best choice first.
func (b *Batch) freeRows(v view) iter.Seq[int] {
	// Earlier releases started rows without a mark. No card holds the whole of such a row, so it can go to any card. A card that looks
	// like its half-written card gets it first. Other cards get it only when no unused row is left.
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

// Free forgets a row's card, so that the row can go to a new card. Use it when a card is lost or damaged.
func (b *Batch) Free(row int) error {
	record := b.Progress[row].record()
	marks := slices.Clone(record.Marks)
	if w := record.Write; w != nil && !w.isSingleStep() {
		// The new card must get another mark. Otherwise the old card could be taken for it, if it turns up.
		marks = append(marks, w.Mark)
	}
	var p Progress
	if len(marks) > 0 {
		p.Card = &Record{ID: b.Rows[row].ID, Key: b.Rows[row].Key(), Marks: marks}
	}
	return b.advance(row, p)
}

// advance saves a row's new progress, and adopts it only if that has succeeded.
func (b *Batch) advance(row int, p Progress) error {
	if err := b.Save(row, p); err != nil {
		return err
	}
	b.Progress[row] = p
	return nil
}
