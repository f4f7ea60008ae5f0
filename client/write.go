package client

import (
	"context"
	"errors"
	"slices"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
)

// Write carries a plan out, and the driver reads every byte back. code is asked only if the card
// needs one; it may be nil for a card that is open. ctx stops the job between two commands.
// Once it has begun, any failure is an UnfinishedError.
func (c *Card) Write(ctx context.Context, p *Plan, code CodeFunc) error {
	if p.ChangesHeader() && !p.AllowHeader {
		return ErrHeader
	}
	if err := c.change(ctx, p, code); err != nil {
		return err
	}
	return c.lock(ctx, p.Locks, code)
}

func (c *Card) change(ctx context.Context, p *Plan, code CodeFunc) error {
	if p.assumed {
		if err := c.write(ctx, p); err != nil {
			return err
		}
		return c.describe(pseudo.Describe)
	}
	if len(p.Changes) == 0 {
		return nil
	}
	// An SLE4418 can pass for an SLE4428 until it takes a write without a code. A real one ignores that write.
	if c.Type == memcard.SLE4428 && !c.Open {
		if err := c.write(ctx, p); !errors.Is(err, StatusError(apdu.NotVerified)) {
			return err
		}
	}
	if err := c.unlock(code); err != nil {
		return err
	}
	return c.write(ctx, p)
}

func (p *Plan) commands() (commands []Span) {
	if !p.assumed {
		first, second := Span{Length: p.last}, Span{Offset: p.last, Length: len(p.old) - p.last}
		return append(pieces(p.differences(first)), pieces(p.differences(second))...)
	}
	for _, s := range p.Ranges { // one by one, since what lies between them is not known
		commands = append(commands, pieces([]Span{s})...)
	}
	return commands
}

// write goes from the end down: a card that is smaller than stated then refuses before anything has changed.
func (c *Card) write(ctx context.Context, p *Plan) error {
	commands := p.commands()
	progress := Progress{Writing: true, Total: total(commands)}
	c.report(progress)
	for i, piece := range slices.Backward(commands) {
		if err := c.writePiece(ctx, p, piece); err != nil {
			return UnfinishedError{Cause: err, Failed: piece, Done: commands[i+1:], Missing: commands[:i+1]}
		}
		progress.Done += piece.Length
		c.report(progress)
	}
	return nil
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
