package threewire_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"ifdmct/protocols/threewire"
)

// printingBus is a threewire.Bus that prints each command, and reads only FF. In your program, send the
// commands to your reader, or use threewire.PinBus if you drive the contacts yourself.
type printingBus struct{}

func (printingBus) Output(_ context.Context, command threewire.Command, n int) ([]byte, error) {
	fmt.Printf("read command:  % X\n", command)
	return bytes.Repeat([]byte{0xFF}, n), nil
}

func (printingBus) Process(_ context.Context, command threewire.Command) error {
	fmt.Printf("other command: % X\n", command)
	return nil
}

// This example shows the commands that read two bytes of an SLE4418, and then write them.
// The two high bits of the address 0x120 go into the first byte of each command.
func Example() {
	ctx := context.Background()
	chip := threewire.New(printingBus{})
	data, err := chip.Read(ctx, 0x120, 2)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("data:          % X\n", data)
	if err := chip.Write(ctx, 0x120, []byte{0xCA, 0xFE}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// read command:  4E 20 00
	// data:          FF FF
	// other command: 73 20 CA
	// other command: 73 21 FE
}
