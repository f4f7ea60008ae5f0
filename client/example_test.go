package client_test

import (
	"context"
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/protocols/apdu"
)

// This example writes "Hello" to a blank SLE4442 and reads it back. To run it, you need a card and a PC/SC binding.
func Example() {
	// Put your binding's connection here. Connect with T=0 and exclusive access, and reset the card when you
	// disconnect. With github.com/ebfe/scard, where pcsc is a *scard.Context, that is:
	//
	//	conn, err := pcsc.Connect(reader, scard.ShareExclusive, scard.ProtocolT0)
	//	...
	//	defer conn.Disconnect(scard.ResetCard)
	conn := placeholderConnection{}

	text, err := writeHello(context.Background(), conn, client.Code(0xFF, 0xFF, 0xFF))
	if err != nil {
		fmt.Println(explain(err))
		return
	}
	fmt.Println(text)
}

// placeholderConnection shows the one method that package client needs from a PC/SC connection.
type placeholderConnection struct{}

// Transmit would send a command APDU to the card, and return the answer with its status word.
func (placeholderConnection) Transmit([]byte) ([]byte, error) {
	return nil, errors.New("replace placeholderConnection with a connection from your PC/SC binding")
}

// writeHello writes "Hello" at address 0x20, and returns what the card then holds there.
func writeHello(ctx context.Context, conn client.Transmitter, code client.CodeFunc) (string, error) {
	card, err := client.Open(conn, "")
	if err != nil {
		return "", err
	}
	hello := client.Segment{Offset: 0x20, Data: []byte("Hello")}
	plan, err := card.Plan(ctx, []client.Segment{hello}, client.PlanOptions{}) // this only reads
	if err != nil {
		return "", err
	}
	if err := card.Write(ctx, plan, code); err != nil {
		return "", err
	}
	data, err := card.Read(ctx, hello.Span())
	return string(data), err
}

// explain tells apart the errors that a program which writes cards should expect.
func explain(err error) string {
	var wrong client.WrongCodeError
	var unfinished client.UnfinishedError
	switch {
	case errors.As(err, &wrong):
		return fmt.Sprintf("Wrong code. Tries left: %d.", wrong.Tries)
	case errors.Is(err, client.ErrLastTry):
		return "The card has only one try left, so the code was not sent."
	case errors.Is(err, client.StatusError(apdu.Blocked)):
		return "The card is blocked, and can only be read."
	case errors.As(err, &unfinished):
		return fmt.Sprintf("The write stopped before it had finished %v: %v", unfinished.Missing, unfinished.Cause)
	}
	return err.Error()
}
