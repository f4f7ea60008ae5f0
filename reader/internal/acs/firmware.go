package acs

import (
	"context"
	"errors"
	"slices"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/privacy"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
)

// furtherTypes are the FF A4 types that only the firmware serves: the AT88SC153, AT88SC1608, counter cards, SLE4404 and
// AT88SC10x.
var furtherTypes = []byte{0x03, 0x04, 0x07, 0x08, 0x09}

// Serves implements frontend.Firmware.
func (*Terminal) Serves(cardType byte) bool { return slices.Contains(furtherTypes, cardType) }

// Pass implements frontend.Firmware. Many of these commands and answers contain codes or keys, so all their data is
// masked in traces.
func (t *Terminal) Pass(ctx context.Context, cardType byte, command []byte) ([]byte, error) {
	const header, status, insSelect = 5, 2, 0xA4
	ctx = privacy.With(ctx, privacy.Marking{Level: privacy.Secret, CommandHead: header, AnswerTail: status})
	// Make sure that the type is selected, because the same instruction does quite different things under another type.
	if isSelect := command[1] == insSelect; isSelect || t.selected != cardType {
		first, err := t.selectType(ctx, cardType)
		if refusal, ok := errors.AsType[frontend.StatusError](err); ok {
			return refusal.Status.Response(nil), nil
		}
		if err != nil || isSelect {
			return apdu.OK.Response(first), err
		}
	}
	return t.port.Exchange(ctx, processor.Request{Data: command})
}
