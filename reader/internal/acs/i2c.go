package acs

import (
	"context"
	"fmt"
	"math/bits"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
	"ifdmct/reader/internal/frontend"
)

// The range of page sizes that the firmware can be set to. It splits a longer write into pieces of that size, counting
// from the start of the write.
const (
	smallestPage = 8
	largestPage  = 128
)

// i2cBus implements sdap.BlindBus, sdap.LargeBus and sdap.PagingBus. The firmware takes the address width from the
// selected card type.
type i2cBus struct{ *Terminal }

func (i2cBus) MaxRead() int  { return maxChunk }
func (i2cBus) MaxWrite() int { return largestPage }

func linear(a sdap.Address) (int, error) {
	switch {
	case !a.Wide:
		return int(a.Block)<<8 | int(a.Word), nil
	case a.Block > 1:
		return 0, fmt.Errorf("%w: addresses above 128 KiB", memcard.ErrUnsupported)
	}
	return int(a.Block)<<16 | int(a.Word), nil
}

func (b i2cBus) Read(ctx context.Context, a sdap.Address, n int) ([]byte, error) {
	address, err := linear(a)
	if err != nil {
		return nil, err
	}
	return ask(ctx, b.port, insRead, address, n)
}

// Write sets a page size so large that the firmware does not split the data. A split write would not wrap, and the
// driver would mistake that for proof that the chip has a large page.
func (b i2cBus) Write(ctx context.Context, a sdap.Address, data []byte) error {
	size := max(b.page, smallestPage)
	for size < largestPage && int(a.Word)%size+len(data) > size {
		size *= 2
	}
	return b.WritePages(ctx, a, data, size)
}

func (i2cBus) MaxPages(size int) int {
	if size < smallestPage {
		return 1
	}
	return maxChunk / size
}

func (b i2cBus) WritePages(ctx context.Context, a sdap.Address, data []byte, size int) error {
	address, err := linear(a)
	if err == nil && b.page != size {
		err = b.setPage(ctx, size)
	}
	if err != nil {
		return err
	}
	return send(ctx, b.port, insWrite, address, data)
}

// setPage tells the firmware the page size, which must be a power of two.
func (t *Terminal) setPage(ctx context.Context, size int) error {
	t.page = 0
	_, err := frontend.PseudoOK(ctx, t.port, 0xFF, 0x01, 0, 0, 1, byte(bits.TrailingZeros(uint(size))))
	if err == nil {
		t.page = size
	}
	return err
}
