package memcard_test

import (
	"fmt"

	"ifdmct/protocols/memcard"
)

func ExampleHeaderOf() {
	header, _ := memcard.HeaderOf([]byte{0x3B, 0x04, 0xA2, 0x13, 0x10, 0x91})
	directory, _ := header.Directory()
	fmt.Printf("%v bus, %d units of %d bits, DIR at %#x\n", header.Bus(), header.Units(), header.UnitBits(), directory)
	fmt.Println(header.Suits(memcard.SLE4442), header.Suits(memcard.SLE4428))
	// Output:
	// 2-wire bus, 256 units of 8 bits, DIR at 0x11
	// true false
}
