package frontend

import (
	"context"
	"encoding/binary"
	"errors"

	"ifdmct/protocols/memcard"
)

// ReadHeader reads bytes 0 to 3 on the 2-wire bus and then on the 3-wire bus, until they name a bus. It is for a reader
// whose ATR does not contain the header.
func ReadHeader(ctx context.Context, terminal memcard.Terminal) (memcard.Header, error) {
	heard := memcard.NoHeader
	for _, t := range []memcard.Type{memcard.SLE4432, memcard.SLE4418} {
		chip, err := terminal.Chip(ctx, t)
		var first []byte
		if err == nil {
			first, err = chip.Read(ctx, 0, len(heard))
		}
		if errors.Is(err, memcard.ErrNoAnswer) {
			continue
		}
		if err != nil {
			return heard, err
		}
		header := realign(memcard.Header(first))
		if header.Bus() != memcard.UnknownBus {
			return header, nil
		}
		if heard == memcard.NoHeader {
			heard = header
		}
	}
	return heard, nil
}

// realign repairs a header that is shifted by one bit. That happens when a chip mistakes a 3-wire read for a reset, and
// so starts its answer one bit early.
func realign(read memcard.Header) memcard.Header {
	var earlier memcard.Header
	binary.LittleEndian.PutUint32(earlier[:], binary.LittleEndian.Uint32(read[:])<<1)
	if _, hasDirectory := earlier.Directory(); hasDirectory && earlier.Bus() != memcard.UnknownBus && read.Bus() == memcard.UnknownBus {
		return earlier
	}
	return read
}
