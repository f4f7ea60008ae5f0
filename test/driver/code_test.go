package driver

import (
	"testing"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
)

func TestTriesRunOut(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4442")
		card.Chip.Content().Security[0] = 0x05 // as if two readers had cleared it from different ends
		b := connected(t, reader, card)
		b.script("FF 20 00 00 03 01 02 03 -> 63 C1", "00 20 00 00 02 01 02 -> 67 00", "FF 21 00 00 05 01 02 03 04 05 -> 67 00",
			"00 24 00 00 06 01 02 03 04 05 06 -> 63 C0", "FF 20 00 00 03 FF FF FF -> 69 83",
			"FF A4 00 00 01 06 -> 90 00", "FF 20 00 00 03 FF FF FF -> 90 00", "FF B1 00 00 04 -> 00 00 00 00 90 00", "FF D0 00 40 01 00 -> 69 82")
	})
}

func TestOpenCard(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4442")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 03 FF FF FF -> 90 00", "FF A4 00 00 01 06 -> 90 00", "FF A4 00 00 01 05 -> 69 85", "FF A4 00 00 01 01 -> 69 85",
			"FF A4 00 00 01 07 -> 6A 81", "FF D0 00 40 01 00 -> 90 00",
			"FF 20 00 00 03 01 02 03 -> 90 03", "FF D0 00 41 01 00 -> 69 82", "FF 20 00 00 03 FF FF FF -> 90 07", "FF 20 00 00 03 FF FF FF -> 90 07")
		for _, action := range []ifdhandler.Action{ifdhandler.Reset, ifdhandler.PowerUp} {
			rig.Check(t, b.power(action))
			b.script("FF B1 00 00 04 -> 07 00 00 00 90 00", "FF D0 00 41 01 00 -> 69 82", "FF 20 00 00 03 FF FF FF -> 90 00")
		}
	})
}

func TestCardLeftOpenByAKilledDaemonIsClosed(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		first := connected(t, reader, rig.Card(t, "sle4442"))
		first.script("FF 20 00 00 03 FF FF FF -> 90 00")
		first.reader.Do(first.reader.Disconnect)
		second := open(t, first.reader, nil)
		rig.Check(t, second.connect())
		second.script("FF B1 00 00 04 -> 07 00 00 00 90 00", "FF 20 00 00 03 01 02 03 -> 63 C2")
	})
}

func TestVerifyLeavesSuchAnSLE4418AsItWas(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4418")
		copy(card.Chip.Content().Memory[1021:], "\x5A\x00\x00")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 02 FF FF -> 6A 81", "FF D6 00 40 01 01 -> 90 00")
		wantEqual(t, "its last bytes", string(rig.Peek(b.reader, card).Memory[1021:]), "\x5A\x00\x00")
	})
}

func TestVerifyDoesNotCloseAnSLE4428WhoseCounterWasOverwritten(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4428")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 02 FF FF -> 90 00", "FF D0 03 FE 02 12 34 -> 90 00", rawLine("A1", "F3 FD 00", ""),
			"FF 20 00 00 02 43 21 -> 69 83", "FF 20 00 00 02 12 34 -> 90 00", "FF D6 00 40 01 01 -> 90 00")
		wantEqual(t, "counter and code", string(rig.Peek(b.reader, card).Memory[1021:]), "\xFF\x12\x34")
	})
}

func TestSwapBeforeAVerifySpendsNoTryOfTheNewCard(t *testing.T) {
	rig.Each(t, []string{"omnikey3121", "acr39", "acr38-legacy", "au9540"}, func(t *testing.T, reader string) {
		b, other := connected(t, reader, rig.Card(t, "sle4442")), rig.Card(t, "sle4442")
		b.script("FF 20 00 00 03 FF FF FF -> 90 00")
		b.reader.Insert(other)
		_, err := b.Transmit(rig.Hex("FF 20 00 00 03 01 02 03"))
		wantError(t, err, "no card")
		wantEqual(t, "counter", rig.Peek(b.reader, other).Counter, 7)
	})
}
