package pseudo_test

import (
	"context"
	"fmt"
	"log"

	"ifdmct/internal/virtual/wired"
	"ifdmct/protocols/pseudo"
)

func Example() {
	ctx := context.Background()
	card, err := wired.New("sle4442").Identify(ctx) // see package guard
	if err != nil {
		log.Fatal(err)
	}
	commands := pseudo.New(card, pseudo.StyleAuto)
	for _, command := range []string{"\x00\xD6\x00\x20\x01A", "\x00\x20\x00\x00\x03\xFF\xFF\xFF", "\x00\xD6\x00\x20\x01A", "\xFF\xB0\x00\x20\x01"} {
		response, err := commands.Transmit(ctx, []byte(command))
		fmt.Printf("% X, %v\n", response, err)
	}
	// Output:
	// 69 82, <nil>
	// 90 00, <nil>
	// 90 00, <nil>
	// 41 90 00, <nil>
}
