package omnikey

import (
	"bytes"
	"context"

	"ifdmct/protocols/processor"
)

// This file answers the vendor command FF 70 07 6B in the way that programs written for these readers expect.

// Tags that follow the header of the vendor command.
const (
	tagReader = 0xA2 // the reader's information and settings
	tagBus    = 0xA6
)

// vendorTag returns the first tag of a vendor command, or 0 for any other command and for one with an empty value.
func vendorTag(command []byte) byte {
	const headerSize = 5
	if len(command) <= headerSize+2 || !bytes.HasPrefix(command, []byte{0xFF, 0x70, 0x07, 0x6B}) {
		return 0
	}
	return command[headerSize]
}

// watchedPort records whether the firmware answers bus commands in the flat form or the nested form.
type watchedPort struct {
	processor.Port
	flat bool
}

func (p *watchedPort) Exchange(ctx context.Context, r processor.Request) ([]byte, error) {
	answer, err := p.Port.Exchange(ctx, r)
	if vendorTag(r.Data) == tagBus && len(answer) > 0 && (answer[0] == answerFlat || answer[0] == answerNested) {
		p.flat = answer[0] == answerFlat
	}
	return answer, err
}

// serve implements frontend.Slot.Serve. A command about the reader itself is passed to the firmware. The answer to a
// bus command is converted to the form that this firmware uses.
func (p *watchedPort) serve(ctx context.Context, command []byte, common func() ([]byte, error)) ([]byte, error) {
	const nestedHead = 4 // BD, length, bus, length
	if vendorTag(command) == tagReader {
		return p.Exchange(ctx, processor.Request{Data: command})
	}
	answer, err := common()
	if p.flat && vendorTag(command) == tagBus && len(answer) > nestedHead && answer[0] == answerNested {
		return append([]byte{answerFlat}, answer[nestedHead-1:]...), err
	}
	return answer, err
}
