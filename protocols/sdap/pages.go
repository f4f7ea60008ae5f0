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

// PagingBus is a Bus whose firmware can split a long write into pages, and waits for each.
type PagingBus interface {
	Bus
	// MaxPages returns how many pages of a size one WritePages takes.
	MaxPages(size int) int
	// WritePages starts at the beginning of a page.
	WritePages(ctx context.Context, a Address, data []byte, size int) error
}

// Piece is data for an address.
type Piece struct {
	Address int
	Data    []byte
}

// Pages is a write to a chip whose page size is known.
type Pages struct {
	Pieces []Piece // of any length
	Size   int     // of a page: a power of two, and at most MaxWrite

	// Witness, if HasWitness, is the address of a byte that is not FF and stays so.
	// A chip that shows it has finished programming, which a piece of nothing but FF cannot show.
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

// WritePages programs pieces, with no write across the end of a page. It returns when the last write cycle is over, also if it fails.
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

// split returns what goes into each command.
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
		return paging.WritePages(ctx, at, command.Data, size) // only once, since some of its pages may have been programmed
	}
	// Where acknowledges show, a write that meets a busy chip is itself the poll.
	return poll(func() error { return c.bus.Write(ctx, at, command.Data) })
}

// firstPause is the time after a write before which it is not worth asking the chip.
func (c *Chip) firstPause() time.Duration {
	switch c.bus.(type) {
	case PinBus, PagingBus: // the waveform has the pause in it, and such firmware has probably waited
		return 0
	}
	return usualWriteCycle
}

// awaitData reads a byte that is not FF until it shows, or until the longest write cycle is over.
//
// If none shows, no further write may follow: a contact that has opened during a read leaves the chip waiting
// for data, and it could store the next command at the address of that read.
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
	// The written byte may be missing for other reasons, such as a page that has wrapped.
	if now, err := c.peek(ctx, signs[len(signs)-1]); now != twice.Released || err != nil {
		return err
	}
	return fmt.Errorf("no sign of life %v after a write: %w", memcard.LongestWriteCycle, memcard.ErrNoAnswer)
}
