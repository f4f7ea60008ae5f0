package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// Write carries a plan out, and the driver reads every byte back. code is asked only if the card needs one,
// or the plan is MayBeHidden; it may be nil for a card that is open. ctx stops the job between two commands.
// Once it has begun, a command that fails gives an UnfinishedError. An erase that has been carried out can still give ErrLarger.
func (c *Card) Write(ctx context.Context, p *Plan, code CodeFunc) error {
	if err := p.checkHeader(); err != nil {
		return err
	}
	if err := c.change(ctx, p, code); err != nil {
		return err
	}
	if err := c.checkCovered(p); err != nil {
		return err
	}
	return c.lock(ctx, p.Locks, code)
}

func (c *Card) change(ctx context.Context, p *Plan, code CodeFunc) error {
	if len(p.Changes) == 0 && (!p.MayBeHidden || code == nil) {
		return nil
	}
	// A card can have a code only by its look or by a stated type, until it takes a write without one. A real one ignores that write.
	if len(p.Changes) > 0 && c.isClosed() && (c.Type == memcard.SLE4428 || c.Forced) {
		if err := c.writeWithRecord(ctx, p); !errors.Is(err, StatusError(apdu.NotVerified)) {
			return err
		}
	}
	if err := c.unlock(code); err != nil {
		return err
	}
	if c.Open {
		p.MayBeHidden = false
		if err := c.planAgain(ctx, p); err != nil {
			return err
		}
	}
	return c.writeWithRecord(ctx, p)
}

func (p *Plan) commands() (commands []Span) {
	bounds := append([]int{0, len(p.old)}, p.cuts...)
	slices.Sort(bounds)
	for i, end := range bounds[1:] {
		part := Span{Offset: bounds[i], Length: end - bounds[i]}
		if !p.unread {
			commands = append(commands, pieces(p.toWrite(part))...)
			continue
		}
		for _, s := range p.toWrite(part) { // one by one, since what lies between them is not known
			commands = append(commands, pieces([]Span{s})...)
		}
	}
	return commands
}

// joinLongRuns joins neighbouring commands for an I2C card, which takes a kilobyte of whole pages in half a second.
//
// The highest command gets just enough for the largest page, since the driver proves the chip with it, and reads it more
// often for that. A command with the header stays as it is, and so do the steps of a job in the Journal.
func (p *Plan) joinLongRuns(commands []Span) (joined []Span) {
	const longest, largestPage, mostRuns = 1024, 128, 16
	highest := (Extent(commands).End() - largestPage) &^ (largestPage - 1)
	mayJoin := func(both Span) bool {
		isCut := func(cut int) bool { return cut > both.Offset && cut < both.End() }
		if both.Offset < max(headerArea.End(), p.entry.within.End()) || slices.ContainsFunc(p.cuts, isCut) || isCut(highest) {
			return false
		}
		runs := len(p.toWrite(both))
		return both.Offset/longest == (both.End()-1)/longest && runs <= mostRuns && (!p.unread || runs == 1)
	}
	for _, next := range commands {
		if last := len(joined) - 1; last >= 0 && next.Offset-joined[last].End() <= 1 { // one byte between them may be right already
			if both := Extent([]Span{joined[last], next}); mayJoin(both) {
				joined[last] = both
				continue
			}
		}
		joined = append(joined, next)
	}
	return joined
}

// write goes from the end down: a card that is smaller than stated then refuses before anything has changed.
func (c *Card) write(ctx context.Context, p *Plan) error {
	commands := p.commands()
	if c.Type.Bus == memcard.I2C {
		commands = p.joinLongRuns(commands)
	}
	progress := Progress{Stage: Writing, Total: total(commands)}
	c.report(progress)
	for i, piece := range slices.Backward(commands) {
		if err := c.writePiece(ctx, p, piece); err != nil {
			if _, isStatus := errors.AsType[StatusError](err); isStatus && c.Silent {
				_ = c.describe(pseudo.Describe) // it may have answered now; err has the cause in any case
			}
			return UnfinishedError{Cause: err, Failed: piece, Done: commands[i+1:], Missing: commands[:i+1]}
		}
		progress.Done += piece.Length
		c.Silent = false
		c.report(progress)
	}
	if p.unread {
		return c.describe(pseudo.Describe) // the write has shown what reading could not
	}
	return nil
}

// checkCovered follows a plan for a whole card of a guessed size. A mirror has changed with the card, and a copy has not.
func (c *Card) checkCovered(p *Plan) error {
	if p.guessedSize == 0 || len(p.Changes) == 0 {
		return nil
	}
	if err := c.describe(pseudo.Describe); err != nil || c.MinSize <= p.guessedSize {
		return err
	}
	return fmt.Errorf("%w, so only its first %d bytes have been erased", ErrLarger, p.guessedSize)
}

func (c *Card) writePiece(ctx context.Context, p *Plan, piece Span) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if p.ChangesHeader() && headerArea.Contains(piece.Offset) {
		if _, err := c.send(0xFF, pseudo.OwnInstruction, pseudo.AllowHeaderWrite, 0); err != nil {
			return err
		}
	}
	_, err := c.function(functionWrite, piece.Offset, p.next[piece.Offset:piece.End()])
	return err
}
