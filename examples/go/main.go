// This program verifies a blank SLE4442, writes to it, and reads that back.
//
// It uses the project's own small PC/SC client. In your module, use one such as
// github.com/ebfe/scard, whose calls have the same shape.
package main

import (
	"fmt"
	"log"

	"ifdmct/internal/tool/pcsc"
	"ifdmct/protocols/apdu"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func send(card *pcsc.Card, command string) []byte {
	response, err := card.Transmit([]byte(command))
	check(err)
	data, status, err := apdu.Split(response)
	check(err)
	if status != apdu.OK {
		log.Fatalf("status %v", status)
	}
	return data
}

func main() {
	context, err := pcsc.EstablishContext()
	check(err)
	readers, err := context.ListReaders()
	check(err)
	if len(readers) == 0 {
		log.Fatal("no reader")
	}
	card, err := context.Connect(readers[0], pcsc.Exclusive, pcsc.T0)
	check(err)

	send(card, "\x00\x20\x00\x00\x03\xFF\xFF\xFF")
	send(card, "\x00\xD6\x00\x20\x05Hello")
	fmt.Printf("%s\n", send(card, "\x00\xB0\x00\x20\x05"))

	check(card.Disconnect(pcsc.Reset)) // so that it is not left open
	check(context.Release())
}
