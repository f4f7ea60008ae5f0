// Command mkplist turns Info.plist.in, on standard input, into Info.plist.
package main

import (
	"fmt"
	"log"
	"os"

	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/plist"
	"ifdmct/internal/install/bundle"
)

func main() {
	template, err := bounded.ReadAll(os.Stdin, plist.MaxFile)
	if err != nil {
		log.Fatal(err)
	}
	list, err := bundle.Generate(string(template))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(list)
}
