package batch

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"ifdmct/client"
	"ifdmct/client/internal/codesteps"
	"ifdmct/protocols/memcard"
)

// Issue gives a card its row, or finishes that, and returns the row; -1 if the card has none.
//
// It presents a code only to a card that has all its tries, so no card gets a wrong one twice. The exception is a
// card that may have been pulled during its change of code: that gets each of the two codes that it can have, once.
func (b *Batch) Issue(ctx context.Context, card *client.Card) (row int, err error) {
	if len(b.Rows) == 0 {
		return -1, ErrNoRow
	}
	if err := b.Fits(card.Type); err != nil {
		return -1, err
	}
	v, err := look(ctx, card, b.Rows[0])
	if err != nil {
		return -1, err
	}
	row, err = b.choose(v)
	if err != nil {
		return row, err
	}
	j := job{Batch: b, row: row, Row: b.Rows[row], card: card, view: v}
	if err := j.run(ctx); !errors.Is(err, errRevealed) {
		return row, err
	}
	return b.Issue(ctx, card)
}

// errRevealed ends a job, before its first change, on a card that has hidden its data until it was given its code.
var errRevealed = errors.New("the open card shows other data")

// job is the work on one card.
type job struct {
	*Batch
	Row
	row  int
	card *client.Card
	view view

	codes   [][]byte // that the card has in turn, from its old to its new one
	current int      // which of them it has
}

func (j *job) run(ctx context.Context) error {
	// All that can refuse the card comes before the first change.
	whole, err := j.card.Plan(ctx, j.Content, client.PlanOptions{})
	if err != nil {
		return err
	}
	if whole.ChangesHeader() {
		return client.ErrHeader
	}
	locks, err := j.card.Unlocked(j.Locks)
	if err != nil {
		return err
	}
	if j.card.Type.CodeBytes > 0 && (len(whole.Changes) > 0 || len(locks) > 0 || j.NewCode != nil) {
		wasOpen := j.card.Open
		if err := j.open(len(whole.Changes) == 0 && len(locks) == 0); err != nil {
			return err
		}
		if !wasOpen {
			if err := j.checkView(ctx); err != nil {
				return err
			}
		}
	}
	if err := j.writeData(ctx); err != nil {
		return err
	}
	if err := j.card.Write(ctx, &client.Plan{Locks: locks}, nil); err != nil {
		return err
	}
	if err := j.changeCode(); err != nil {
		return err
	}
	return j.advance(j.row, Progress{Stage: Done})
}

// checkView returns errRevealed if the card no longer shows the data by which its row was chosen.
func (j *job) checkView(ctx context.Context) error {
	now, err := look(ctx, j.card, j.Row)
	if err == nil && !bytes.Equal(now.data, j.view.data) {
		return errRevealed
	}
	return err
}

// writeData marks the card with one byte, writes all but one more, binds the row, and completes it.
func (j *job) writeData(ctx context.Context) error {
	data := j.data()
	missing := j.view.differences(data)
	if stage := j.Progress[j.row].Stage; stage == Bound || stage == Changing {
		return j.write(ctx, data, missing)
	}
	bound := Progress{Stage: Bound, Address: -1}
	if len(missing) > 1 {
		last := j.holdBack(j.row, missing)
		rest := slices.DeleteFunc(missing, func(place int) bool { return place == last })
		if err := j.write(ctx, data, rest[:1]); err != nil {
			return err
		}
		if err := j.advance(j.row, Progress{Stage: Started, Address: j.view.addresses[rest[0]]}); err != nil {
			return err
		}
		if err := j.write(ctx, data, rest[1:]); err != nil {
			return err
		}
		missing, bound.Address = []int{last}, j.view.addresses[last]
	} else if len(missing) == 1 && j.Progress[j.row].Stage == Started {
		bound.Address = j.view.addresses[missing[0]]
	}
	if err := j.advance(j.row, bound); err != nil {
		return err
	}
	return j.write(ctx, data, missing)
}

func (j *job) write(ctx context.Context, data []byte, places []int) error {
	if len(places) == 0 {
		return nil
	}
	var content []client.Segment
	for _, place := range places {
		content = append(content, client.Segment{Offset: j.view.addresses[place], Data: data[place : place+1]})
	}
	p, err := j.card.Plan(ctx, content, client.PlanOptions{})
	if err != nil {
		return err
	}
	return j.card.Write(ctx, p, nil)
}

// open verifies the card. complete says that only its code may be left to do.
func (j *job) open(complete bool) error {
	old, err := j.oldCode(j.card.Type)
	if err != nil {
		return err
	}
	j.codes = codesteps.Between(old, j.NewCode)
	candidates := []int{0}
	switch p, last := j.Progress[j.row], len(j.codes)-1; {
	case p.Stage == Changing && p.Step > 0 && p.Step <= last:
		candidates = []int{p.Step, p.Step - 1}
	case p.Stage != Bound && complete && !bytes.Equal(old, j.codes[last]): // its progress has been lost
		candidates = []int{last, 0}
	}
	tries, err := j.card.Tries()
	if err != nil {
		return err
	}
	// The card's own counter says which have been tried.
	spent := j.card.Type.FullCounter().Tries() - tries
	err = ErrLostTry
	for _, candidate := range candidates[min(spent, len(candidates)):] {
		j.current = candidate
		err = j.card.Verify(client.Code(j.codes[candidate]...))
		if _, wrong := errors.AsType[client.WrongCodeError](err); !wrong {
			break
		}
	}
	return err
}

func (j *job) oldCode(t memcard.Type) (code []byte, err error) {
	if j.Row.Code != nil {
		return j.Row.Code, nil
	}
	if j.code == nil && j.Batch.Code != nil {
		j.code, err = j.Batch.Code(t.CodeBytes, t.FullCounter().Tries())
	}
	if err == nil && len(j.code) != t.CodeBytes {
		err = client.ErrCodeLength
	}
	return j.code, err
}

func (j *job) changeCode() error {
	for step := j.current + 1; step < len(j.codes); step++ {
		before, after := j.codes[step-1], j.codes[step]
		if bytes.Equal(before, after) {
			continue
		}
		if err := j.advance(j.row, Progress{Stage: Changing, Address: -1, Step: step}); err != nil {
			return err
		}
		if err := j.card.ChangeCode(client.Code(before...), client.Code(after...)); err != nil {
			return err
		}
	}
	return nil
}
