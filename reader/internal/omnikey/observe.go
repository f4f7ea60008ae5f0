package omnikey

import (
	"bytes"
	"context"

	"ifdmct/internal/driver/doubt"
	"ifdmct/protocols/apdu"
	"ifdmct/protocols/memcard"
	"ifdmct/protocols/threewire"
	"ifdmct/protocols/twowire"
	"ifdmct/reader/internal/frontend"
)

// Observe implements frontend.Observer.
func (t *Terminal) Observe(ctx context.Context, card frontend.Subject, found doubt.Findings) error {
	if card.Type.Bus == memcard.UnknownBus {
		return t.observeProbe(ctx, card, found)
	}
	if _, err := frontend.ColdStart(ctx, t.port); err != nil {
		return err
	}
	tag, read := byte(tagTwoWire), []byte{twowire.ReadSecurity, 0, 0}
	switch card.Type.Bus {
	case memcard.ThreeWire:
		tag, read = tagThreeWire, []byte{threewire.Read, 0, 0}
	case memcard.I2C:
		tag, read = tagI2C, []byte{2, 1, 0xA1, 0, 0}
	default:
	}
	_, _, err := envelope(ctx, t.port, tag, read)
	found[doubt.NeedsParameters], err = frontend.IsFailure(err)
	if err != nil {
		return err
	}
	if _, err := frontend.AnnounceT0(ctx, t.port); err != nil {
		return err
	}
	answer, status, err := envelope(ctx, t.port, tag, read)
	if err != nil || len(answer) == 0 {
		return err
	}
	found[doubt.OmnikeyFlatReplies], found[doubt.OmnikeyNestedReplies] = answer[0] == answerFlat, answer[0] == answerNested
	switch card.Type.Bus {
	case memcard.TwoWire:
		found[doubt.OmnikeyStatus9900] = status == statusInGuide
		return t.observeRefusals(ctx, card, twowire.New(twoWireBus{t.port}, card.Type), found)
	case memcard.ThreeWire:
		return t.observeThreeWire(ctx, card, found)
	default:
	}
	if t.nack > nackUnclear {
		found[doubt.OmnikeyNackSilent] = t.nack == nackSilent
		found[doubt.OmnikeyNackMute] = t.nack == nackMute
		found[doubt.OmnikeyNackEmpty] = t.nack == nackEmpty
	}
	return nil
}

// observeProbe finds out whether the firmware gives the I2C ATR to a card that the driver has failed to detect.
func (t *Terminal) observeProbe(ctx context.Context, card frontend.Subject, found doubt.Findings) error {
	if !card.Mute {
		return nil
	}
	answer, err := frontend.ColdStart(ctx, t.port)
	if _, err = frontend.IsFailure(err); err != nil {
		return err
	}
	found[doubt.OmnikeyNoProbe] = bytes.Equal(answer, memcard.I2CHeader.ATR())
	return nil
}

func (t *Terminal) observeThreeWire(ctx context.Context, card frontend.Subject, found doubt.Findings) error {
	_, err := frontend.PseudoOK(ctx, t.port, 0xFF, 0x3A, 0, 0, 0)
	found[doubt.OmnikeyNoLe00], err = frontend.IsFailure(err)
	if err != nil {
		return err
	}
	byRaw := threewire.New(threeWireBus{t.port})
	counter, err := bulkChip{SecureChip: byRaw, port: t.port}.Read(ctx, memcard.ThreeWireCounter, 1)
	if err != nil {
		return err
	}
	rawCounter, err := byRaw.Read(ctx, memcard.ThreeWireCounter, 1)
	if err != nil {
		return err
	}
	if counter[0] >= 0x80 {
		found[doubt.OmnikeyCounter7F] = rawCounter[0] == counter[0]&0x7F
	}
	return t.observeRefusals(ctx, card, byRaw, found)
}

func (t *Terminal) observeRefusals(ctx context.Context, card frontend.Subject, byRaw memcard.Chip, found doubt.Findings) error {
	stored, err := card.ReadScratch(ctx, byRaw)
	if stored == nil {
		return err
	}
	_, status, err := frontend.Pseudo(ctx, t.port, 0xFF, 0xD6, byte(card.Scratch>>8), byte(card.Scratch), 1, stored[0])
	if err != nil {
		return err
	}
	// If the card has a code, 69 82 proves nothing: it could also be how the firmware reports that the chip ignored the
	// write.
	switch {
	case card.Type.CodeBytes == 0:
		found[doubt.OmnikeyOwnVerify] = status == apdu.NotVerified
	case status != apdu.NotVerified:
		found[doubt.OmnikeySilentRefusal] = status == apdu.OK
	}
	return frontend.ObserveRefusal(ctx, card, byRaw, found)
}
