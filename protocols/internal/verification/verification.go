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

// sequenceBus is a Bus that can carry several commands in one exchange with the reader.
type sequenceBus[C any] interface {
	ProcessAll(ctx context.Context, commands []C) error
}

// Send sends the steps of a verification, in one exchange if the bus can do that. Firmware might reset the card between
// two exchanges, and then even the right code would cost a try.
//
// Send does not say whether the code was right. The caller reads the error counter for that.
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

// unlessRefused drops memcard.ErrNoAnswer from the result of the last step, which restores the counter. After a wrong
// code the chip refuses that step, and some readers report the refusal as an error.
func unlessRefused(err error) error {
	if errors.Is(err, memcard.ErrNoAnswer) {
		return nil
	}
	return err
}
