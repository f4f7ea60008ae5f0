package client_test

import (
	"context"
	"fmt"
	"log"

	"ifdmct/client"
	"ifdmct/internal/virtual/wired"
)

func Example() {
	ctx := context.Background()
	conn := wired.New("sle4442") // in your program, a PC/SC connection
	card, err := client.Open(conn, "")
	if err != nil {
		log.Fatal(err)
	}
	plan, err := card.Plan(ctx, []client.Segment{{Offset: 0x20, Data: []byte("Hello")}}, client.PlanOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(card.Type.Name, "will change at", plan.Changes[0].Span)
	fmt.Println(card.Write(ctx, plan, client.Code(0x12, 0x34, 0x56)))
	fmt.Println(card.Write(ctx, plan, client.Code(0xFF, 0xFF, 0xFF)))
	text, err := card.Read(ctx, plan.Ranges[0])
	fmt.Println(string(text), err)
	// Output:
	// sle4442 will change at 0x20-0x24
	// wrong code; tries left: 2. The right code restores them all
	// <nil>
	// Hello <nil>
}
