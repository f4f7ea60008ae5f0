// Command mkplist turns Info.plist.in, on standard input, into Info.plist.
package main

import (
	"fmt"
	"io"
	"log"
	"os"

	"ifdmct/internal/install/bundle"
)

func main() {
	template, err := io.ReadAll(os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	list, err := bundle.Generate(string(template))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(list)
}
