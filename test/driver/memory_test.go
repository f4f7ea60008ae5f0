package driver

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/pseudo"
)

// writingFamilies has one reader of each family that can write every card, leaving aside the large 2-wire cards, which
// only FTDI supports.
var writingFamilies = []string{"omnikey3121", "acr39", "acr38-legacy", "au9540", "scr3310", "ftdi"}

func (b *testbed) describe() guard.Description {
	b.t.Helper()
	answer, err := b.Transmit(rig.Hex("FF 4C 01 00 00"))
	rig.Check(b.t, err)
	d, err := pseudo.ParseDescription(answer[:len(answer)-2])
	rig.Check(b.t, err)
	return d
}

func TestDetectionNamesEveryCardAndOnlyReads(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), nil)
		for _, name := range rig.MemoryCards() {
			card := rig.FilledCard(t, name, 3)
			before := rig.Peek(b.reader, card)
			b.load(card)
			rig.Check(t, b.connect())
			d, after := b.describe(), rig.Peek(b.reader, card)
			if after.Writes != 0 || !bytes.Equal(before.Security, after.Security) || slices.Contains(after.Locked, true) || after.Violations != nil {
				t.Errorf("detecting %s changed it: %v", name, after.Violations)
			}
			reads, _ := rig.Reach(reader, card)
			blind := rig.HidesAcknowledges(b.reader.Model) && slices.Contains([]string{"24c02", "24c04", "24c08", "24c512"}, name)
			if reads && (d.SizeKnown == blind || (!blind && d.Type.Size != len(after.Memory))) {
				t.Errorf("%s is described as %+v", name, d)
			}
			if want := strings.TrimSuffix(name, "-atr"); reads && !blind && !strings.HasPrefix(name, "2wbp") && d.Type.Name != want {
				t.Errorf("%s is called %s", name, d.Type.Name)
			}
		}
	})
}

func TestMuteCardStaysPresent(t *testing.T) {
	rig.Each(t, []string{"omnikey3121", "acr39", "au9540", "au9520", "ftdi", "gempc-twin"}, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), rig.Card(t, "mute"))
		wantError(t, b.connect(), "answer")
		wantEqual(t, "present", b.present(), true)
		wantEqual(t, "contacts active", locked(b.reader, b.reader.Socket(0).Active), false)
	})
}

func TestErasedHeaderIsForcedByControlCode(t *testing.T) {
	rig.Each(t, []string{"au9540", "au9520", "ftdi"}, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), overwritten(t, "sle4442", "FF FF FF FF"))
		wantError(t, b.connect(), "no ATR")
		_, err := b.Control(0, control.ForceType, []byte("sle4442"))
		rig.Check(t, err)
		rig.Check(t, b.connect())
		b.script("00 20 00 00 03 FF FF FF -> 90 00", "FF 4C 03 00 -> 90 00", "FF D6 00 00 04 A2 13 10 91 -> 90 00")
	})
}

func TestSettings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connected(t, "acr39", rig.Card(t, "sle4442"), "IFDMCT_VERIFY_STYLE=acs", "IFDMCT_HEADER_WRITES=yes").script(
			"FF 20 00 00 03 FF FF FF -> 90 07", "00 20 00 00 03 FF FF FF -> 90 00", "FF D6 00 03 01 84 -> 90 00")
	})
}

func TestOnlyBytesThatDifferAreProgrammed(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4432", "sle4418", "24c02-atr"} {
			card := rig.Card(t, name)
			b := connected(t, reader, card)
			b.script("FF D6 00 40 06 FF 01 FF FF 02 FF -> 90 00", "FF D6 00 40 06 FF 01 FF FF 02 FF -> 90 00", "FF 20 00 00 02 FF FF -> 6A 81")
			wantEqual(t, "bytes programmed", rig.Peek(b.reader, card).Writes, 2)
		}
	})
}

func TestThreeWireProtection(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4428")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 02 FF FF -> 90 00", "FF 30 00 03 08 01 00 00 02 FF FF 00 FF -> 03 00 65 81", "FF D1 02 FF 02 FF FF -> 90 00",
			"FF B2 02 F8 02 -> 7F FE 90 00", "FF D1 03 FC 02 FF FF -> 69 85", "FF D1 03 FD 01 FF -> 69 85", "FF D0 02 FE 02 00 00 -> 65 81",
			"FF B0 02 FE 03 -> FF FF FF 90 00", "FF D1 03 FE 01 FF -> 90 00", "00 24 00 00 02 12 34 -> 65 81", "FF B1 00 00 03 -> FF FF FF 90 00")
	})
}

func TestSLE4418ThatLooksLikeAnSLE4428(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4418")
		clear(card.Chip.Content().Memory[4:])
		b := connected(t, reader, card)
		b.script("FF D6 00 40 02 01 02 -> 90 00", "FF D6 03 FC 04 01 02 03 04 -> 90 00")
		wantEqual(t, "type", b.describe().Type.Name, "sle4418")
	})
}

func TestDataSections(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		connected(t, reader, rig.Card(t, "sle4442")).script("00 A4 04 00 06 D2 76 00 00 04 00 -> 6A 82", "00 A4 00 00 02 2F 00 -> 6A 82",
			"00 B0 00 FE 00 -> FF FF 62 82", "00 B0 01 00 01 -> 6B 00", "FF B0 00 FE 00 -> FF FF 90 00", "FF B0 00 FE 03 -> 6A 82")
		connected(t, reader, rig.CardWithImage(t, "sle4442", rig.HealthImage())).script(
			"00 A4 04 00 06 D2 76 00 00 01 01 -> 90 00", fmt.Sprintf("00 B0 00 00 00 -> %X 62 82", rig.HealthData()), "00 B0 00 01 01 -> 81 90 00",
			"00 A4 04 00 06 D2 76 00 00 01 02 -> 6A 82", "00 B0 00 00 01 -> 60 90 00",
			"00 A4 00 00 02 2F 01 -> 90 00", "00 B0 00 00 04 -> 46 0B 81 15 90 00",
			"00 A4 00 0C 02 2F 00 -> 90 00", "00 B0 00 0A 00 -> 53 01 00 62 82")
		connected(t, reader, rig.CardWithImage(t, "sle4428", rig.MultiApplicationImage())).script(
			"00 A4 04 00 06 A0 00 00 00 02 01 -> 90 00", "00 B0 00 00 00 -> 60 04 80 02 CA FE 62 82",
			"00 A4 04 00 05 A0 00 00 00 01 -> 90 00", "00 B0 00 00 00 -> 40 03 01 02 03 62 82", "00 A4 00 00 02 2F 01 -> 6A 82",
			"00 20 00 00 02 FF FF -> 90 00", "00 D6 00 04 02 09 09 -> 6A 82", "00 D6 00 00 03 40 81 E0 -> 6A 82",
			"00 D6 00 00 06 40 04 05 06 07 08 -> 90 00", "00 B0 00 00 00 -> 40 04 05 06 07 08 62 82")
		connected(t, reader, rig.CardWithImage(t, "24c02", rig.Hex("82 13 10 84 4F 02 AB CD 40 01 77"))).script(
			"00 A4 04 00 02 AB CD -> 90 00", "00 B0 00 00 00 -> 40 01 77 62 82")
	})
}

func TestSelectFindsEveryApplicationThatTheMKTAllows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		image := bytes.Repeat([]byte{0xFF}, 128<<10)
		copy(image, rig.Hex("82 5B 10 84  30 22  61 07 4F 01 0A 51 02 02 00  61 08 4F 01 0B 51 03 01 02 00  61 0D 4F 01 0C DF 82 01 02 AA BB 51 02 03 00"))
		copy(image[0x200:], rig.Hex("40 01 AA"))
		copy(image[0x10200:], rig.Hex("40 01 BB"))
		copy(image[0x300:], rig.Hex("30 03 80 01 CC"))
		card := rig.CardWithImage(t, "24c1024", image)
		connected(t, "omnikey3121", card).script(
			"00 A4 04 00 01 0A -> 90 00", "00 B0 00 00 00 -> 40 01 AA 62 82",
			"00 A4 04 00 01 0C -> 90 00", "00 B0 00 00 00 -> 30 03 80 01 CC 62 82",
			"00 A4 04 00 01 0B -> 90 00", "00 B0 00 00 00 -> 40 01 BB 62 82", "00 D6 00 02 01 55 -> 90 00")
		image[0x10202] = 0x55
		wantEqual(t, "only that byte has changed", bytes.Equal(card.Chip.Content().Memory, image), true)
	})
}

func TestRawCommands(t *testing.T) {
	two := func(command, answer string) string { return rawLine("A0", command, answer) }
	three := func(command, answer string) string { return rawLine("A1", command, answer) }
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		b := connected(t, reader, rig.Card(t, "sle4442"))
		b.script(two("30 01 00", "13"), two("34 00 00", "FF FF FF FF"), two("31 00 00", "07 00 00 00"), "FF 70 07 6B 07 A6 05 A1 03 30 00 A2 00 -> 69 85")
		if strings.HasPrefix(reader, "acr") {
			b.script("FF 70 07 6B 07 A6 05 A0 03 39 00 06 00 -> 6A 81", "FF 20 00 00 03 FF FF FF -> 90 00")
		} else {
			b.script(two("39 00 06", ""), two("33 01 FF", ""), two("33 02 FF", ""), two("33 03 FF", ""), two("39 00 FF", ""))
		}
		// The safety rules do not apply to raw commands. Ordinary commands also work on a card that raw commands have opened.
		b.script(two("38 03 84", ""), two("3C 03 84", ""), two("34 00 00", "F7 FF FF FF"), "FF D6 00 40 02 01 02 -> 90 00")

		connected(t, reader, rig.Card(t, "sle4418")).script(three("73 FF AB", ""), three("4E FF 00", "AB"), three("4C FF 00", "AB 01"),
			three("70 FF AB", ""), three("4C FF 00", "AB 00"), three("B1 00 CD", ""), three("8C 00 00", "CD 00"))
		if reader != "au9520" {
			connected(t, reader, rig.Card(t, "24c16")).script(rawLine("A2", "02 02 A8 10 00 CA FE", ""), rawLine("A2", "02 02 A9 10 00", "CA FE"), "FF A4 00 00 01 01 -> 90 00", "FF B0 04 10 01 -> CA 90 00")
		}
	})
}

func rawLine(tag, command, answer string) string {
	n, m := len(rig.Hex("%s", command)), len(rig.Hex("%s", answer))
	return fmt.Sprintf("FF 70 07 6B %02X A6 %02X %s %02X %s 00 -> BD %02X %s %02X %s 90 00", n+4, n+2, tag, n, command, m+2, tag, m, answer)
}
