package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"ifdmct/internal/pcsc"
)

// Watcher follows the cards in one reader, without touching them.
type Watcher struct {
	Name    string
	context pcsc.Context
}

// Watch returns a Watcher for the reader whose name contains want. If several readers match, it chooses the one that holds a card.
func (d Daemon) Watch(want string) (*Watcher, error) {
	context, err := d.connect()
	if err != nil {
		return nil, err
	}
	readers, err := Readers(context)
	named := slices.DeleteFunc(slices.Clone(readers), func(r Reader) bool { return !r.Matches(want) })
	var chosen Reader
	switch {
	case err != nil:
	case len(named) == 1:
		chosen = named[0]
	case len(named) > 1 && !slices.ContainsFunc(named, Reader.HasCard):
		err = unavailablef("there are several readers: %s. Choose one with --reader, or insert a card", list(named))
	default:
		chosen, err = Choose(readers, want)
	}
	if err != nil {
		return nil, errors.Join(err, context.Release())
	}
	return &Watcher{Name: chosen.Name, context: context}, nil
}

// Insertion identifies one insertion of a card: it changes when a card is taken out and put in again. Zero means that there is no
// card.
type Insertion int

// Now returns the Insertion of the card that is in the reader.
func (w *Watcher) Now() (Insertion, error) {
	state, _, err := w.context.GetStatusChange(w.Name, pcsc.Unaware, 0)
	if err != nil {
		return 0, unavailablef("the reader %q has gone: %w", w.Name, err)
	}
	return insertionOf(state), nil
}

func insertionOf(state pcsc.State) Insertion {
	if state&pcsc.Present == 0 {
		return 0
	}
	return Insertion(state.Events() + 1)
}

// Next waits until a card with another Insertion than last is in the reader, or until ctx is done.
func (w *Watcher) Next(ctx context.Context, last Insertion) (Insertion, error) {
	// pcscd reports a card as present a moment before it counts the insertion as an event. So a count that has risen by one may still
	// belong to the last card. A real swap adds two events: a removal and an insertion.
	isNew := func(state pcsc.State) bool {
		now := insertionOf(state)
		return now != 0 && (last == 0 || uint16(now-last) >= 2) // the count has 16 bits
	}
	for ctx.Err() == nil {
		state, err := pcsc.Await(w.context, w.Name, 100*time.Millisecond, isNew)
		if err == nil {
			return insertionOf(state), nil
		}
		if !errors.Is(err, pcsc.ErrTimeout) {
			return 0, unavailablef("the reader %q has gone: %w", w.Name, err)
		}
	}
	return 0, context.Cause(ctx)
}

// Close ends the connection to pcscd.
func (w *Watcher) Close() error { return w.context.Release() }
