package t1_test

import (
	"context"
	"fmt"

	"ifdmct/protocols/t1"
)

// shownLink stands in for your reader. It prints the block that it is given, and answers with an I-block that holds 90
// 00.
type shownLink struct{}

func (shownLink) Exchange(_ context.Context, block []byte, _ uint8) ([]byte, error) {
	fmt.Printf("block: % X\n", block)
	return []byte{0x00, 0x00, 0x02, 0x90, 0x00, 0x92}, nil
}

func ExampleSession_Transmit() {
	session := t1.New(shownLink{}, t1.Config{IFSC: 254})
	response, err := session.Transmit(context.Background(), []byte{0x00, 0xA4, 0x00, 0x0C})
	fmt.Printf("% X, %v\n", response, err)
	// Output:
	// block: 00 00 04 00 A4 00 0C AC
	// 90 00, <nil>
}
