package sdap_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"ifdmct/protocols/sdap"
)

// pretendBus is an sdap.Bus that stands in for a reader with a 24C64 in it. In your program, send the
// transactions to your reader, or use sdap.PinBus if you drive the contacts yourself.
type pretendBus struct{ memory [8192]byte }

func (*pretendBus) MaxRead() int { return 32 }

func (b *pretendBus) Read(_ context.Context, a sdap.Address, n int) ([]byte, error) {
	return bytes.Clone(b.memory[a.Word:][:n]), nil
}

func (b *pretendBus) Write(_ context.Context, a sdap.Address, data []byte) error {
	fmt.Printf("write to % X: % X\n", a.Bytes(), data)
	copy(b.memory[a.Word:], data)
	return nil
}

// This example writes to a chip with two address bytes, and reads the data back.
func Example() {
	ctx := context.Background()
	chip := sdap.New(&pretendBus{}, 2)
	// The data of one Write must lie within one page of the chip. WritePages splits longer data.
	if err := chip.Write(ctx, 0x1000, []byte("Hello")); err != nil {
		log.Fatal(err)
	}
	text, err := chip.Read(ctx, 0x1000, 5)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(text))
	// Output:
	// write to A0 10 00: 48 65 6C 6C 6F
	// Hello
}
