// Package verification sends the steps by which a 2-wire or 3-wire chip is given its code.
package verification

import (
	"context"
	"errors"

	"ifdmct/protocols/memcard"
)

// Bus carries commands of type C to a card.
type Bus[C any] interface {
	Process(ctx context.Context, command C) error
}

// sequenceBus can carry several in one exchange with the reader.
type sequenceBus[C any] interface {
	ProcessAll(ctx context.Context, commands []C) error
}

// Send sends the steps, in one piece if the bus can: firmware might reset the card between two exchanges, and
// then even the right code would cost a try. The caller judges by the error counter.
func Send[C any](ctx context.Context, bus Bus[C], steps []C) error {
	if all, ok := bus.(sequenceBus[C]); ok {
		return unlessRefused(all.ProcessAll(ctx, steps))
	}
	last := len(steps) - 1
	for _, step := range steps[:last] {
		if err := bus.Process(ctx, step); err != nil {
			return err
		}
	}
	return unlessRefused(bus.Process(ctx, steps[last]))
}

// unlessRefused is for the last step, which restores the counter. After a wrong code the chip refuses it, and some readers report that.
func unlessRefused(err error) error {
	if errors.Is(err, memcard.ErrNoAnswer) {
		return nil
	}
	return err
}
