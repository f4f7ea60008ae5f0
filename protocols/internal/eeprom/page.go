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

// A write that runs over the end of a chip's page wraps to the start of that page, and the chip cannot be asked its
// page size. But if a write covers a whole aligned block whose size is a power of two, it can wrap only onto bytes of
// that block.
//
// So each piece of a write either lies within a page of a proven size, or is such a block. If the block reads back
// correctly, that proves that the page is at least as large. (In this file, "block" does not mean the memory that a
// device byte selects.)

// pager is a chip that can be given many pages at once, as sdap.Chip can.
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

// usualPage returns the usual page size of a 24Cxx chip, for the smallest size that this chip may have.
func (v view) usualPage() int { return memcard.EEPROM(v.certainSize()).Page }

// pageWithin returns the page size that the user has declared. If the user has declared none, it uses the argument
// undeclared instead. The result is at most limit, and smaller than any page size that has failed. For a narrow chip it
// is also at most usualPage.
func (v view) pageWithin(undeclared, limit int) int {
	page := cmp.Or(v.claim.page, undeclared)
	if v.width == narrow {
		page = min(page, v.usualPage())
	}
	return powerOfTwoIn(least(page, limit, v.guess.page))
}

// pageToTry returns the largest page size to use for writing r.
//
// If none was declared, only a long write tries the chip's usual page. A short write would gain little from it, and
// there is a risk: if a block wraps and the card is then pulled, bytes stay in the wrong places.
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

// describedPage returns the page size for the card's description. It is the same on every reader. It is cautious, since
// programs may use it to split raw writes.
func (v view) describedPage() int { return v.pageWithin(smallPage, sdap.CommonWrite) }

// powerOfTwoIn returns the largest power of two that is at most n.
func powerOfTwoIn(n int) int { return (1 << bits.Len(uint(n))) / 2 }

// nextPiece returns how many bytes of r go into the next write, if the page size is at most limit.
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
		v.guess.page = 0 // a block may have failed because of a worn cell, and not because it was too large
	}
	return err
}

// programRun writes r in pieces, and halves a block that has wrapped. Every byte of r must differ from the card's, so
// that a block that has wrapped cannot read back correctly.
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

// provePage writes a whole aligned block as one page, and reports whether it reads back. It records what that shows
// about the page size.
func (v view) provePage(ctx context.Context, block change.Run) (holds bool, err error) {
	size, witness := len(block.Data), v.witness
	// Without acknowledges, the end of a write cycle is seen by reading a byte that is not FF. A block that has wrapped
	// may have erased that byte, so ErrNotWritten is left for the read-back to judge.
	if err := v.sendPages(ctx, size, block); err != nil && (v.terminal.ReportsAcknowledge() || !errors.Is(err, refusal.ErrNotWritten)) {
		return false, err
	}
	switch err := v.readBack(ctx, block); {
	case errors.Is(err, refusal.ErrNotWritten):
		v.guess.page, v.witness = size/2, witness // the read-back may have chosen a witness in this block, which will be written again
		return false, nil
	case err != nil:
		return false, err
	}
	v.evidence.page = size
	return true, nil
}
