package t0_test

import (
	"context"
	"fmt"

	"ifdmct/protocols/t0"
)

// script stands in for your reader. It imitates a card that sends these characters, whatever it receives.
type script struct{ characters []byte }

func (s *script) Exchange(_ context.Context, _ []byte, n int) ([]byte, error) {
	sent := s.characters[:n]
	s.characters = s.characters[n:]
	return sent, nil
}

func ExampleTransmit() {
	// The card asks for time, acknowledges the instruction, and answers.
	card := &script{characters: []byte{0x60, 0xB0, 0xCA, 0xFE, 0x90, 0x00}}
	response, err := t0.Transmit(context.Background(), card, []byte{0x00, 0xB0, 0x00, 0x00, 0x02})
	fmt.Printf("% X, %v\n", response, err)
	// Output: CA FE 90 00, <nil>
}
