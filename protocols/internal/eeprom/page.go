package eeprom

import (
	"cmp"
	"context"
	"errors"
	"math/bits"

	"ifdmct/protocols/internal/change"
	"ifdmct/protocols/internal/refusal"
	"ifdmct/protocols/memcard"
)

// A write that runs over the end of a chip's page wraps to the start of that page, and the page cannot be read from the chip.
// But a write of a whole aligned block, of any power of two, can wrap only onto bytes of that block. So each
// write either lies within a page that is proven, or is such a block, which proves its size if it reads back.

// pageToTry returns the largest write that is sent.
func (v view) pageToTry() int {
	page := cmp.Or(v.claim.page, defaultPage)
	if v.width == narrow {
		page = min(page, memcard.EEPROM(v.certainSize()).Page)
	}
	return least(1<<(bits.Len(uint(page))-1), maxPage, v.guess.page)
}

// nextPiece returns how many bytes of a run go into the next write.
func (v view) nextPiece(r change.Run) int {
	limit := v.pageToTry()
	proven := min(v.evidence.page, limit)
	inProvenPage := min(len(r.Data), proven-r.Address%proven)
	alignedBlock := min(1<<(bits.Len(uint(len(r.Data)))-1), 1<<bits.TrailingZeros(uint(r.Address|limit)))
	return max(inProvenPage, alignedBlock)
}

// programPages writes the bytes of r that differ from old, and reads all of r back.
func (v view) programPages(ctx context.Context, r change.Run, old []byte) error {
	for _, run := range r.Differences(old) {
		if err := v.programRun(ctx, run); err != nil {
			return err
		}
	}
	err := v.readBack(ctx, r)
	if errors.Is(err, refusal.ErrNotWritten) {
		v.guess.page = 0 // a block may have failed for a worn cell, and not for its size
	}
	return err
}

// programRun takes bytes that all differ from the card's, so a block that has wrapped cannot read back right.
func (v view) programRun(ctx context.Context, r change.Run) error {
	for len(r.Data) > 0 {
		piece, rest := r.Split(v.nextPiece(r))
		if err := v.send(ctx, piece.Address, piece.Data...); err != nil {
			return err
		}
		if size := len(piece.Data); size > v.evidence.page {
			witness := v.witness
			err := v.readBack(ctx, piece)
			if errors.Is(err, refusal.ErrNotWritten) {
				v.guess.page, v.witness = size/2, witness // what the block holds now is no witness
				continue
			}
			if err != nil {
				return err
			}
			v.evidence.page = size
		}
		r = rest
	}
	return nil
}
