package sections_test

import (
	"fmt"

	"ifdmct/protocols/sections"
)

func ExampleRead() {
	memory := make([]byte, 256)
	copy(memory, "\xA2\x13\x10\x84"+ // the header, with the DIR at 4
		"\x4F\x06\xD2\x76\x00\x00\x01\x01"+ // the DIR of a card with one application
		"\x60\x02hi") // its data
	layout, err := sections.Read(func(address, n int) ([]byte, error) { return memory[address : address+n], nil }, len(memory))
	for _, a := range layout.Applications {
		fmt.Printf("% X at %+v, %v\n", a.AID, a.Data, err)
	}
	// Output: D2 76 00 00 01 01 at {Start:12 Size:4}, <nil>
}
