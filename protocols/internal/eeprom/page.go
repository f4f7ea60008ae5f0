package eeprom

import (
	"cmp"
	"context"
	"errors"
	"math/bits"

	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
)

// A write that runs over the end of a chip's page wraps to the start of that page, and the page cannot be read from the chip.
// But a write of a whole aligned block, of any power of two, can wrap only onto bytes of that block. So each
// write either lies within a page that is proven, or is such a block, which proves its size if it reads back.

// pager is a chip that can be given many pages at once, as sdap's can.
type pager interface {
	MaxWrite() int
	WritePages(ctx context.Context, p sdap.Pages) error
}

// pageByPage is a pager for any other chip.
type pageByPage struct{ memcard.Chip }

func (pageByPage) MaxWrite() int { return sdap.CommonWrite }

func (c pageByPage) WritePages(ctx context.Context, p sdap.Pages) error {
	for _, piece := range p.Pieces {
		for rest := change.Run(piece); len(rest.Data) > 0; {
			var first change.Run
			first, rest = rest.Split(min(len(rest.Data), p.Size-rest.Address%p.Size))
			if err := c.Write(ctx, first.Address, first.Data); err != nil {
				return err
			}
		}
	}
	return nil
}

func (v view) pager(ctx context.Context) (pager, error) {
	chip, err := v.chip(ctx)
	if p, ok := chip.(pager); ok {
		return p, err
	}
	return pageByPage{chip}, err
}

// usualPage is that of the usual chip of the size that this one is proven to reach.
func (v view) usualPage() int { return memcard.EEPROM(v.certainSize()).Page }

// pageWithin returns the declared page or else another, cut down to a limit and to what has not failed.
func (v view) pageWithin(undeclared, limit int) int {
	page := cmp.Or(v.claim.page, undeclared)
	if v.width == narrow {
		page = min(page, v.usualPage())
	}
	return powerOfTwoIn(least(page, limit, v.guess.page))
}

// pageToTry returns the largest page that a write sends. Only a long one tries the usual page unasked: a short
// one would gain little, and a block that has wrapped leaves bytes in the wrong places if the card is then pulled.
func (v view) pageToTry(ctx context.Context, r change.Run) (int, error) {
	chip, err := v.pager(ctx)
	if err != nil {
		return 0, err
	}
	undeclared := max(smallPage, v.evidence.page)
	if len(r.Data) >= maxPage {
		undeclared = v.usualPage()
	}
	return v.pageWithin(undeclared, min(chip.MaxWrite(), maxPage)), nil
}

// describedPage is the same on every reader, and assumes little, since programs may cut raw writes by it.
func (v view) describedPage() int { return v.pageWithin(smallPage, sdap.CommonWrite) }

// powerOfTwoIn returns the largest one that is at most n.
func powerOfTwoIn(n int) int { return (1 << bits.Len(uint(n))) / 2 }

// nextPiece returns how many bytes of a run go into the next write, where the page is at most limit.
func (v view) nextPiece(r change.Run, limit int) int {
	proven := min(v.evidence.page, limit)
	inProvenPage := min(len(r.Data), proven-r.Address%proven)
	alignedBlock := min(powerOfTwoIn(len(r.Data)), 1<<bits.TrailingZeros(uint(r.Address|limit)))
	return max(inProvenPage, alignedBlock)
}

// sendPages writes runs to a chip whose page is at least size.
func (v view) sendPages(ctx context.Context, size int, runs ...change.Run) error {
	if err := v.beforeWrite(ctx); err != nil {
		return err
	}
	chip, err := v.pager(ctx)
	if err != nil {
		return err
	}
	p := sdap.Pages{Size: size, Witness: v.witness.address, HasWitness: v.witness.width == v.width}
	for _, run := range runs {
		p.Pieces = append(p.Pieces, sdap.Piece(run))
	}
	return v.afterWrite(chip.WritePages(ctx, p))
}

// programPages writes the bytes of r that differ from old, a page at a time, and reads all of r back.
func (v view) programPages(ctx context.Context, r change.Run, old []byte) error {
	page, err := v.pageToTry(ctx, r)
	if err != nil {
		return err
	}
	for _, run := range r.Differences(old) {
		if err := v.programRun(ctx, run, page); err != nil {
			return err
		}
	}
	err = v.readBack(ctx, r)
	if errors.Is(err, refusal.ErrNotWritten) {
		v.guess.page = 0 // a block may have failed for a worn cell, and not for its size
	}
	return err
}

// programRun takes bytes that all differ from the card's, so a block that has wrapped cannot read back right.
func (v view) programRun(ctx context.Context, r change.Run, page int) error {
	for len(r.Data) > 0 {
		piece, rest := r.Split(v.nextPiece(r, least(page, v.guess.page)))
		if len(piece.Data) <= v.evidence.page {
			if err := v.sendPages(ctx, v.evidence.page, piece); err != nil {
				return err
			}
		} else if holds, err := v.provePage(ctx, piece); err != nil {
			return err
		} else if !holds {
			continue
		}
		r = rest
	}
	return nil
}

// provePage writes a whole aligned block as one page, and notes what that shows.
func (v view) provePage(ctx context.Context, block change.Run) (holds bool, err error) {
	size, witness := len(block.Data), v.witness
	// A block that has wrapped may have erased the very byte by which the chip was to show that it is done.
	if err := v.sendPages(ctx, size, block); err != nil && (v.terminal.ReportsAcknowledge() || !errors.Is(err, refusal.ErrNotWritten)) {
		return false, err
	}
	switch err := v.readBack(ctx, block); {
	case errors.Is(err, refusal.ErrNotWritten):
		v.guess.page, v.witness = size/2, witness // what the block holds now is no witness
		return false, nil
	case err != nil:
		return false, err
	}
	v.evidence.page = size
	return true, nil
}
