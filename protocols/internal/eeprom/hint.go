package eeprom

import (
	"context"
	"errors"

	"ifdmct/protocols/internal/refusal"
)

// Once a chip has proven its width, its page and enough of its size, its old data only says which bytes can be skipped.
// One read will do as a hint for that, also one that a program has made earlier. The read-back is the
// second read of each byte that was skipped. If that or anything else fails, the write is made in the ordinary way.

// hintWillDo reports a write in which nothing but skipping rests on the old data: no trial, no proof of a page, and no guard.
func (v view) hintWillDo(w Write, page int) bool {
	_, erasesWitness := v.erasesWitness(w.Run)
	isProven := v.evidence.tookWrite && w.End() <= v.certainSize() && v.evidence.page >= page
	return isProven && v.canCheckContact() && !erasesWitness && w.Address >= len(w.Answer)
}

// writeByHint reports whether the card now holds the data.
func (v view) writeByHint(ctx context.Context, w Write) (isDone bool, err error) {
	old := v.hints.Get(w.Address, len(w.Data))
	v.hints.Forget(w.Address, len(w.Data))
	page, err := v.pageToTry(ctx, w.Run)
	if err != nil || !v.hintWillDo(w, page) {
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
		err = v.sendPages(ctx, page, changes...)
	}
	if err == nil {
		err = v.readBack(ctx, w.Run)
	}
	if errors.Is(err, refusal.ErrNotWritten) {
		return false, nil
	}
	return err == nil, err
}
