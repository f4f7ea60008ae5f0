// This program writes "Hello" to a blank SLE4442 in the first reader, and reads it back.
//
// Copy this folder, and point the replace line of its go.mod at your copy of ifd-mct's source.
package main

import (
	"context"
	"fmt"
	"log"

	"ifdmct/client"
)

func main() {
	if err := withFirstReader(writeHello); err != nil {
		log.Fatal(err)
	}
}

func writeHello(conn client.Transmitter) error {
	ctx := context.Background()
	card, err := client.Open(conn, "")
	if err != nil {
		return err
	}
	plan, err := card.Plan(ctx, []client.Segment{{Offset: 0x20, Data: []byte("Hello")}}, client.PlanOptions{})
	if err != nil {
		return err
	}
	if err := card.Write(ctx, plan, client.Code(0xFF, 0xFF, 0xFF)); err != nil {
		return err
	}
	text, err := card.Read(ctx, client.Span{Offset: 0x20, Length: 5})
	if err != nil {
		return err
	}
	fmt.Printf("%s\n", text)
	return nil
}
