package sdap

import (
	"context"
	"fmt"
	"time"

	"ifdmct/internal/twice"
	"ifdmct/protocols/memcard"
)

const usualWriteCycle = 5 * time.Millisecond // most chips are done after this

// CommonWrite is the number of bytes that every reader takes in one page write.
const CommonWrite = 32

// LargeBus is a Bus whose Write takes more than CommonWrite.
type LargeBus interface {
	Bus
	MaxWrite() int
}

// PagingBus is a Bus whose firmware can split a long write into pages, and waits for the write cycle of each page.
type PagingBus interface {
	Bus
	// MaxPages returns how many pages of the given size one call of WritePages can take.
	MaxPages(size int) int
	// WritePages writes data in pages of the given size. The address must be the start of a page.
	WritePages(ctx context.Context, a Address, data []byte, size int) error
}

// Piece is data to be written at an address.
type Piece struct {
	Address int
	Data    []byte
}

// Pages is a write to a chip whose page size is known.
type Pages struct {
	Pieces []Piece // of any length
	Size   int     // the page size: a power of two, and at most Chip.MaxWrite

	// Witness, if HasWitness is set, is the address of a byte that is not FF, and that the write does not set to FF. On
	// a BlindBus a busy chip reads as FF, so reading that byte shows when the write cycle is over. Reading back a piece
	// that is all FF could not show that.
	Witness    int
	HasWitness bool
}

// MaxWrite returns the most bytes that the reader takes in one page write.
func (c *Chip) MaxWrite() int {
	if large, ok := c.bus.(LargeBus); ok {
		return large.MaxWrite()
	}
	return CommonWrite
}

// WritePages programs the pieces, split so that no write crosses the end of a page. It returns only when the last write
// cycle is over, even if it fails.
func (c *Chip) WritePages(ctx context.Context, p Pages) error {
	if p.Size < 1 || p.Size > c.MaxWrite() || p.Size&(p.Size-1) != 0 {
		return fmt.Errorf("%w: a page of %d bytes", memcard.ErrUnsupported, p.Size)
	}
	isBlind := c.isBlind()
	commands := c.split(p)
	for _, command := range commands {
		if err := c.sendPages(ctx, command, p.Size); err != nil {
			return outlastCycle(err)
		}
		began := time.Now()
		time.Sleep(c.firstPause())
		if !isBlind {
			continue
		}
		if err := c.awaitData(ctx, command, p, began.Add(memcard.LongestWriteCycle)); err != nil {
			return outlastCycle(err)
		}
	}
	if isBlind || len(commands) == 0 {
		return nil
	}
	_, err := c.awaitCycle(ctx, At(commands[0].Address, c.addressBytes))
	return err
}

// split cuts the pieces into the data of single commands.
func (c *Chip) split(p Pages) (commands []Piece) {
	longest := p.Size
	if paging, ok := c.bus.(PagingBus); ok {
		longest *= paging.MaxPages(p.Size)
	}
	block := 1 << (8 * c.addressBytes)
	for _, rest := range p.Pieces {
		for len(rest.Data) > 0 {
			n := min(len(rest.Data), longest, block-rest.Address%block)
			if inPage := rest.Address % p.Size; inPage != 0 {
				n = min(n, p.Size-inPage)
			}
			commands = append(commands, Piece{Address: rest.Address, Data: rest.Data[:n]})
			rest = Piece{Address: rest.Address + n, Data: rest.Data[n:]}
		}
	}
	return commands
}

func (c *Chip) sendPages(ctx context.Context, command Piece, size int) error {
	at := At(command.Address, c.addressBytes)
	if paging, ok := c.bus.(PagingBus); ok && len(command.Data) > size {
		return paging.WritePages(ctx, at, command.Data, size) // no retry, since some of the pages may have been programmed
	}
	// A busy chip refuses the write. If the reader reports that, repeating the write serves as the poll.
	return poll(func() error { return c.bus.Write(ctx, at, command.Data) })
}

// firstPause returns how long to wait after a write before polling the chip.
func (c *Chip) firstPause() time.Duration {
	switch c.bus.(type) {
	case PinBus, PagingBus: // a PinBus has the pause in its waveform, and a PagingBus has probably waited already
		return 0
	}
	return usualWriteCycle
}

// awaitData waits for the end of a write cycle on a bus that hides acknowledges. It polls a byte that should not be FF,
// until that byte reads as something else or the deadline has passed.
//
// If the byte still reads as FF, awaitData fails, so that no further write follows. The contact may have broken during
// a read. That leaves the chip waiting for data, and it could store the next command at the address of that read.
func (c *Chip) awaitData(ctx context.Context, written Piece, p Pages, deadline time.Time) error {
	var signs []int // addresses
	if i := firstLowByte(written.Data); i >= 0 {
		signs = append(signs, written.Address+i)
	}
	if p.HasWitness {
		signs = append(signs, p.Witness)
	}
	if len(signs) == 0 {
		time.Sleep(time.Until(deadline))
		return nil
	}
	for ; time.Now().Before(deadline); time.Sleep(min(usualWriteCycle, time.Until(deadline))) {
		if now, err := c.peek(ctx, signs[0]); now != twice.Released || err != nil {
			return err
		}
	}
	// The written byte may read as FF for another reason, such as a page that has wrapped. So try the witness, if there
	// is one.
	if now, err := c.peek(ctx, signs[len(signs)-1]); now != twice.Released || err != nil {
		return err
	}
	return fmt.Errorf("no sign of life %v after a write: %w", memcard.LongestWriteCycle, memcard.ErrNoAnswer)
}
