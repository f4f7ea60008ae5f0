package pins_test

import (
	"context"
	"fmt"
	"log"

	"ifdmct/protocols/pins"
)

// emptySocket is a pins.Port with no card in it, so I/O stays at the level to which it is set.
// In your program, Play drives the contacts and samples I/O.
type emptySocket struct{}

func (emptySocket) Play(_ context.Context, states []pins.State) ([]bool, error) {
	levels := make([]bool, len(states))
	for i, state := range states {
		levels[i] = state&pins.IO != 0
	}
	return levels, nil
}

// This example powers a socket up, reads the answer to reset, and powers the socket down.
// An SLE4442 would answer A2 13 10 91.
func ExampleActivate() {
	ctx := context.Background()
	var port emptySocket
	header, err := pins.Activate(ctx, port)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% X\n", header)
	if err := pins.Deactivate(ctx, port); err != nil {
		log.Fatal(err)
	}
	// Output: FF FF FF FF
}
