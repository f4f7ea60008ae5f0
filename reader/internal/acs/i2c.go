package acs

import (
	"context"
	"fmt"
	"math/bits"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/sdap"
	"ifdmct/reader/internal/frontend"
)

// The page sizes that the firmware can be told. It splits a longer write, counting from where that starts.
const (
	smallestPage = 8
	largestPage  = 128
)

// i2cBus is an sdap.BlindBus, LargeBus and PagingBus. The selected type gives the address width.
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

// Write keeps the firmware from splitting the data, which would pass for the proof of a page.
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

// setPage takes a power of two.
func (t *Terminal) setPage(ctx context.Context, size int) error {
	t.page = 0
	_, err := frontend.PseudoOK(ctx, t.port, 0xFF, 0x01, 0, 0, 1, byte(bits.TrailingZeros(uint(size))))
	if err == nil {
		t.page = size
	}
	return err
}
