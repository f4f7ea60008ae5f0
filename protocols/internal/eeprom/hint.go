package eeprom

import (
	"context"
	"errors"

	"ifdmct/protocols/internal/refusal"
)

// Once a chip has proven its width, its page and enough of its size, its old data only says which bytes can be skipped.
// One read will do as a hint for that, also one that a program has made earlier. The read-back is the
// second read of each byte that was skipped, and if it shows the hint to be wrong, the write is made in the ordinary way.

// hintWillDo reports a write in which nothing but skipping rests on the old data: no trial, no proof of a page, and no guard.
func (v view) hintWillDo(ctx context.Context, chip pager, w Write) (bool, error) {
	_, erasesWitness := v.erasesWitness(w.Run)
	isProven := v.evidence.tookWrite && w.End() <= v.certainSize() && v.evidence.page >= v.pageToTry(chip)
	if !isProven || !v.canCheckContact() || erasesWitness {
		return false, nil
	}
	isGuarded, err := v.guardsHeader(ctx, w, w.Address)
	return !isGuarded, err
}

// writeByHint reports whether the card now holds the data.
func (v view) writeByHint(ctx context.Context, w Write) (isDone bool, err error) {
	old := v.hints.Get(w.Address, len(w.Data))
	v.hints.Forget(w.Address, len(w.Data))
	chip, err := v.pager(ctx)
	if err != nil {
		return false, err
	}
	if willDo, err := v.hintWillDo(ctx, chip, w); err != nil || !willDo {
		return false, err
	}
	if old == nil {
		if old, err = v.readOnce(ctx, w.Address, len(w.Data)); err != nil {
			return false, err
		}
	}
	changes := w.Differences(old)
	if len(changes) > 0 {
		v.noteChange(changes[0].Address)
	}
	if err = v.sendPages(ctx, chip, v.pageToTry(chip), changes...); err == nil {
		err = v.readBack(ctx, w.Run)
	}
	if errors.Is(err, refusal.ErrNotWritten) {
		return false, nil
	}
	return err == nil, err
}
