package eeprom

import (
	"context"
	"errors"

	"ifdmct/protocols/internal/refusal"
)

// This file is the fast path of a write. Once a chip has proven its width, its page and enough of its size, the old
// data is needed only to skip the bytes that are already right. A single read is enough for that, even one that a
// program has made earlier. Such data is called a hint.
//
// A wrong hint does no harm, because the read-back reads each skipped byte a second time. If the data does not read
// back, the write is made again in the ordinary way.

// hintWillDo reports whether w needs the old data only to skip bytes. It is false if w needs a trial, has to prove a
// page size, erases the witness or touches the header, or if the contact cannot be checked.
func (v view) hintWillDo(w Write, page int) bool {
	_, erasesWitness := v.erasesWitness(w.Run)
	isProven := v.evidence.tookWrite && w.End() <= v.certainSize() && v.evidence.page >= page
	return isProven && v.canCheckContact() && !erasesWitness && w.Address >= len(w.Answer)
}

// writeByHint tries the fast path, and reports whether the card now holds the data.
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
