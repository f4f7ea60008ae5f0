package atr_test

import (
	"fmt"

	"ifdmct/protocols/atr"
)

func ExampleParse() {
	a, _ := atr.Parse([]byte{0x3B, 0xD5, 0x18, 0x00, 0x81, 0x31, 0x3A, 0x7D, 0x80, 0x73, 0xC8, 0x21, 0x10, 0x30})
	fmt.Println(a.Protocols, a.Speed, a.IFSC, a.BWI, a.CWI, a.Flaws)
	// Output: [T=1] F=372 D=12 58 7 13 []
}
