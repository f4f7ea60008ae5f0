package batchrun

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/client/batch"
)

// Check compares cards with their rows. It changes neither the cards nor the log.
type Check struct {
	*Run
	isRight map[int]bool // for each row whose card has been seen
}

// Check starts a new check.
func (r *Run) Check() *Check { return &Check{Run: r, isRight: map[int]bool{}} }

// Inspect reads a card. The caller must call Conclude next.
func (c *Check) Inspect(ctx context.Context, card *client.Card) error {
	return c.attempt(card, func() (batch.Finding, error) {
		finding, err := c.Batch.Inspect(ctx, card)
		if err == nil && card.Silent {
			err = client.ErrSilent
		}
		return finding, err
	})
}

// Conclude says which row the card belongs to, whether the card is right, and which rows' cards are still missing.
func (c *Check) Conclude(ctx context.Context, err error) (Verdict, error) {
	defer func() { c.card = noCard }()
	if ctx.Err() != nil {
		return Verdict{}, context.Cause(ctx)
	}
	v := c.judgeCard(err)
	if _, _, missing := c.Tally(); len(missing) > 0 {
		v.Text += " Still missing: " + c.names(missing) + "."
	}
	return v, nil
}

func (c *Check) judgeCard(err error) Verdict {
	f := c.card.finding
	if e, ok := errors.AsType[batch.AmbiguousError](c.card.err); ok {
		return verdictf(SetAside, "Not right: this card could belong to more than one row: %s. It may be half written.", c.candidateNames(e))
	}
	if e, ok := errors.AsType[batch.LongerTextError](c.card.err); ok {
		return verdictf(SetAside, "Not right: this card has the text of %s, but with more data straight after it.", c.Name(e.Row))
	}
	switch {
	case errors.Is(c.card.err, client.ErrNotBlank):
		return verdictf(SetAside, "No row: this card holds other data where the rows go.")
	case err != nil && (f.Row < 0 || c.card.err != nil):
		return verdictf(SetAside, "Not checked: %v.", err)
	case f.Row < 0:
		return verdictf(SetAside, "No row: this card has not been given a row yet.")
	}
	name := c.Name(f.Row)
	if _, seen := c.isRight[f.Row]; seen {
		name += ", which has been seen before"
	}
	c.isRight[f.Row] = !f.Any()
	switch {
	case f.Any():
		return verdictf(SetAside, "Not right: this card belongs to %s, but %v.", name, f.Difference)
	case f.CodeUnknown:
		return verdictf(Good, "Right: %s. The log does not show whether it has its new code.", name)
	}
	return verdictf(Good, "Right: %s.", name)
}

// IsOver reports whether every row's card has been seen.
func (c *Check) IsOver() bool { return len(c.isRight) == len(c.Rows) }

// Tally returns the rows whose card was right, those whose card was wrong, and those whose card has not been seen.
func (c *Check) Tally() (right, wrong, missing []int) {
	for row := range c.Rows {
		switch isRight, seen := c.isRight[row]; {
		case isRight:
			right = append(right, row)
		case seen:
			wrong = append(wrong, row)
		default:
			missing = append(missing, row)
		}
	}
	return right, wrong, missing
}

// Summary is the first line of a check's report.
func (c *Check) Summary() string {
	right, wrong, missing := c.Tally()
	return fmt.Sprintf("%d of %d cards are right, %d are not, and %d are missing.", len(right), len(c.Rows), len(wrong), len(missing))
}
