package apdu_test

import (
	"fmt"

	"ifdmct/protocols/apdu"
)

func Example() {
	command, err := apdu.Parse([]byte{0x00, 0xD6, 0x01, 0x20, 0x02, 0xCA, 0xFE})
	fmt.Printf("write % X at %#x, %v\n", command.Data, command.Offset(), err)

	data, status, err := apdu.Split([]byte{0xCA, 0xFE, 0x90, 0x00})
	fmt.Printf("% X, %v, %v\n", data, status, err)
	// Output:
	// write CA FE at 0x120, <nil>
	// CA FE, 90 00, <nil>
}
