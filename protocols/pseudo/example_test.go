package pseudo_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"ifdmct/protocols/guard"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/pseudo"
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

// This example answers three APDUs on behalf of a memory card.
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

	interpreter := pseudo.New(card, pseudo.StyleAuto)
	for _, command := range [][]byte{
		{0x00, 0xD6, 0x00, 0x20, 0x02, 0xCA, 0xFE}, // write two bytes at 0x20, with the interindustry command
		{0xFF, 0xB0, 0x00, 0x20, 0x02},             // read them, with the command of ACS and OMNIKEY
		{0x00, 0xD6, 0x00, 0x00, 0x01, 0x00},       // try to change the header, which is refused
	} {
		response, err := interpreter.Transmit(ctx, command)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("% X\n", response)
	}
	// Output:
	// 90 00
	// CA FE 90 00
	// 69 85
}
