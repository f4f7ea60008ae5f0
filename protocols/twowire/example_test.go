package twowire_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"ifdmct/protocols/memcard"
	"ifdmct/protocols/twowire"
)

// printingBus is a twowire.Bus that prints each command, and reads only FF. In your program, send the
// commands to your reader, or use twowire.PinBus if you drive the contacts yourself.
type printingBus struct{}

func (printingBus) Output(_ context.Context, command []byte, n int) ([]byte, error) {
	fmt.Printf("read command:  % X\n", command)
	return bytes.Repeat([]byte{0xFF}, n), nil
}

func (printingBus) Process(_ context.Context, command []byte) error {
	fmt.Printf("other command: % X\n", command)
	return nil
}

// This example shows the commands that read two bytes of an SLE4432, and then write them.
func Example() {
	ctx := context.Background()
	chip := twowire.New(printingBus{}, memcard.SLE4432)
	data, err := chip.Read(ctx, 0x20, 2)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("data:          % X\n", data)
	if err := chip.Write(ctx, 0x20, []byte{0xCA, 0xFE}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// read command:  30 20 00
	// data:          FF FF
	// other command: 38 20 CA
	// other command: 38 21 FE
}
