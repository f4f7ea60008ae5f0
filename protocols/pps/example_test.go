package pps_test

import (
	"fmt"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/pps"
)

func Example() {
	request := pps.Request(atr.T1, 0x96)
	fmt.Printf("% X\n", request)

	// A card accepts by repeating the request, and declines the speed by leaving it out.
	for _, response := range [][]byte{request, {0xFF, 0x01, 0xFE}} {
		speed, err := pps.Agreed(atr.T1, 0x96, response)
		fmt.Printf("%02X %v\n", byte(speed), err)
	}
	// Output:
	// FF 11 96 78
	// 96 <nil>
	// 11 <nil>
}
