package acs

import (
	"context"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
)

// serialChip implements memcard.SerialChip. It needs card type 07 or 09 to be selected.
type serialChip struct{ port processor.Port }

func (c serialChip) Read(ctx context.Context, address, n int) ([]byte, error) {
	return memcard.ReadChunks(address, n, maxChunk, func(address, n int) ([]byte, error) {
		return ask(ctx, c.port, insRead, address, n)
	})
}

func (serialChip) Write(context.Context, int, []byte) error { return memcard.ErrUnsupported }

func (c serialChip) PresentCode(ctx context.Context, code []byte) error {
	const counterBits, codeAddress = 0x08, 0x0A
	_, err := frontend.PseudoOK(ctx, c.port, append([]byte{0xFF, insPresent, counterBits, codeAddress, byte(len(code))}, code...)...)
	return err
}
