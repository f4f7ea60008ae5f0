package guard_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/twowire"
)

// pretendReader stands in for a reader with an SLE4432 in it, which is a 2-wire card without a code.
// It implements memcard.Terminal and twowire.Bus. In your program, these methods talk to your hardware.
type pretendReader struct{ memory [256]byte }

func (r *pretendReader) Reset(context.Context) (memcard.Header, error) {
	return memcard.Header(r.memory[:4]), nil
}

func (r *pretendReader) Chip(_ context.Context, t memcard.Type) (memcard.Chip, error) {
	if t.Bus != memcard.TwoWire {
		return nil, memcard.ErrUnsupported
	}
	return twowire.New(r, t), nil
}

func (*pretendReader) ReportsAcknowledge() bool { return true }

func (r *pretendReader) Output(_ context.Context, command []byte, n int) ([]byte, error) {
	if command[0] == twowire.ReadMain {
		return bytes.Clone(r.memory[command[1]:][:n]), nil
	}
	return bytes.Repeat([]byte{0xFF}, n), nil // no byte is protected, and there is no security memory
}

func (r *pretendReader) Process(_ context.Context, command []byte) error {
	if command[0] == twowire.UpdateMain {
		r.memory[command[1]] = command[2]
	}
	return nil
}

// This example identifies a card, writes to it, and shows that its header is guarded.
func Example() {
	ctx := context.Background()
	reader := &pretendReader{memory: [256]byte{0xA2, 0x13, 0x10, 0x91}}
	header, err := reader.Reset(ctx)
	if err != nil {
		log.Fatal(err)
	}
	card, err := guard.Identify(ctx, reader, header, guard.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(card.Type().Name)

	// A card with a code, such as an SLE4442, would need card.Verify first.
	if err := card.Write(ctx, 0x20, []byte("Hello")); err != nil {
		log.Fatal(err)
	}
	text, err := card.ReadTwice(ctx, 0x20, 5)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(text))

	fmt.Println(card.Write(ctx, 0, []byte("Hello")))
	// Output:
	// sle4432
	// Hello
	// the write would change the card's header (bytes 0 to 3)
}
