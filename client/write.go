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

// Write carries out a plan. The driver reads every byte back.
//
// Write calls code only if the card has a code, and the plan has something to change or is MayBeHidden. code may be nil
// for a card that has no code or is open already. Cancelling ctx stops the job between two commands.
//
// If a command fails once writing has begun, Write returns an [UnfinishedError]. An erase whose commands have all
// succeeded can still return [ErrLarger].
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
	return c.protectSpans(ctx, p.Locks, code)
}

func (c *Card) change(ctx context.Context, p *Plan, code CodeFunc) error {
	if len(p.Changes) == 0 && (!p.MayBeHidden || code == nil) {
		return nil
	}
	// The card may have no code after all: an SLE4418 can look like an SLE4428, and a stated type can be wrong. So try
	// the write without the code first. A card that does have a code ignores that write.
	if len(p.Changes) > 0 && c.isClosed() && (c.Type == memcard.SLE4428 || c.Forced) {
		if err := c.writeWithRecord(ctx, p); !errors.Is(err, StatusError(apdu.NotVerified)) {
			return err
		}
	}
	if err := c.verifyIfGiven(code); err != nil {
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
		for _, s := range p.toWrite(part) { // no shared commands, because the bytes between the runs are unknown
			commands = append(commands, pieces([]Span{s})...)
		}
	}
	return commands
}

// joinLongRuns joins neighbouring commands for an I2C card. Such a card writes a kilobyte of whole pages in half a
// second, so its commands can be longer than maxChange.
//
// The command at the highest addresses is sent first, and is made only just long enough to contain the largest page.
// The driver uses that command to test the chip, and reads its range more often to do so. A command that covers the
// header is not joined, and nor are the steps of a job that is saved in the Journal.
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
		if last := len(joined) - 1; last >= 0 && next.Offset-joined[last].End() <= 1 { // allow a gap of one byte that needs no change
			if both := Extent([]Span{joined[last], next}); mayJoin(both) {
				joined[last] = both
				continue
			}
		}
		joined = append(joined, next)
	}
	return joined
}

// write sends the commands from the highest address down. If the card is smaller than its stated type, the first
// command is then refused, before anything has changed.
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
				_ = c.describe(pseudo.Describe) // the card may no longer be Silent; if this fails too, err is still the cause
			}
			return UnfinishedError{Cause: err, Failed: piece, Done: commands[i+1:], Missing: commands[:i+1]}
		}
		progress.Done += piece.Length
		c.Silent = false
		c.report(progress)
	}
	if p.unread {
		return c.describe(pseudo.Describe) // the write has taught the driver more about the card
	}
	return nil
}

// checkCovered checks, after an erase of a card whose size was guessed, that the guess was right. If the repeats of the
// data were mirrors, they have been erased too. If they were real copies on a larger chip, they are still there.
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
