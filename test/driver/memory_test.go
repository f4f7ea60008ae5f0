package driver

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ifdmct/ifdhandler"
	"ifdmct/internal/control"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/protocols/guard"
	"ifdmct/protocols/pseudo"
	"ifdmct/test/internal/rig"
)

// writingFamilies can write every card but the wide 2-wire ones.
var writingFamilies = []string{"omnikey3121", "acr39", "acr38-legacy", "au9540", "ftdi"}

func (b *bench) describe() guard.Description {
	b.t.Helper()
	answer, err := b.Transmit(rig.Hex("FF 4C 01 00 00"))
	rig.Check(b.t, err)
	d, err := pseudo.ParseDescription(answer[:len(answer)-2])
	rig.Check(b.t, err)
	return d
}

func withImage(t rig.T, name string, image []byte) *virtual.Card {
	card := rig.Card(t, name)
	memory := card.Chip.Content().Memory
	copy(memory, bytes.Repeat([]byte{0xFF}, len(memory)))
	copy(memory, image)
	return card
}

func TestDetectionNamesEveryCardAndOnlyReads(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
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
			blind := strings.HasPrefix(reader, "acr") && slices.Contains([]string{"24c02", "24c04", "24c08", "24c512"}, name)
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
	each(t, []string{"omnikey3121", "acr39", "au9540", "au9520", "ftdi", "gempc-twin"}, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), rig.Card(t, "mute"))
		wantError(t, b.connect(), "answer")
		wantEqual(t, "present", b.present(), true)
		wantEqual(t, "contacts active", locked(b.reader, b.reader.Socket(0).Active), false)
	})
}

func TestErasedHeaderIsForcedByControlCode(t *testing.T) {
	each(t, []string{"au9540", "au9520", "ftdi"}, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), overwritten(t, "sle4442", "FF FF FF FF"))
		wantError(t, b.connect(), "no ATR")
		_, err := b.Control(0, control.ForceType, []byte("sle4442"))
		rig.Check(t, err)
		rig.Check(t, b.connect())
		b.script("00 20 00 00 03 FF FF FF -> 90 00", "FF 4C 03 00 -> 90 00", "FF D6 00 00 04 A2 13 10 91 -> 90 00")
	})
}

func TestTriesRunOut(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4442")
		card.Chip.Content().Security[0] = 0x05 // as if two readers had cleared it from different ends
		b := connected(t, reader, card)
		b.script("FF 20 00 00 03 01 02 03 -> 63 C1", "00 20 00 00 02 01 02 -> 67 00", "FF 21 00 00 05 01 02 03 04 05 -> 67 00",
			"00 24 00 00 06 01 02 03 04 05 06 -> 63 C0", "FF 20 00 00 03 FF FF FF -> 69 83",
			"FF A4 00 00 01 06 -> 90 00", "FF 20 00 00 03 FF FF FF -> 90 00", "FF B1 00 00 04 -> 00 00 00 00 90 00", "FF D0 00 40 01 00 -> 69 82")
	})
}

func TestOpenCard(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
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
	each(t, rig.Families, func(t *testing.T, reader string) {
		first := connected(t, reader, rig.Card(t, "sle4442"))
		first.script("FF 20 00 00 03 FF FF FF -> 90 00")
		first.reader.Do(first.reader.Disconnect)
		second := open(t, first.reader, nil)
		rig.Check(t, second.connect())
		second.script("FF B1 00 00 04 -> 07 00 00 00 90 00", "FF 20 00 00 03 01 02 03 -> 63 C2")
	})
}

func TestSettings(t *testing.T) {
	connected(t, "acr39", rig.Card(t, "sle4442"), "IFDMCT_VERIFY_STYLE=acs", "IFDMCT_HEADER_WRITES=yes").script(
		"FF 20 00 00 03 FF FF FF -> 90 07", "00 20 00 00 03 FF FF FF -> 90 00", "FF D6 00 03 01 84 -> 90 00")
}

func TestOnlyBytesThatDifferAreProgrammed(t *testing.T) {
	each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4432", "sle4418", "24c02-atr"} {
			card := rig.Card(t, name)
			b := connected(t, reader, card)
			b.script("FF D6 00 40 06 FF 01 FF FF 02 FF -> 90 00", "FF D6 00 40 06 FF 01 FF FF 02 FF -> 90 00", "FF 20 00 00 02 FF FF -> 6A 81")
			wantEqual(t, "bytes programmed", rig.Peek(b.reader, card).Writes, 2)
		}
	})
}

func TestThreeWireProtection(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4428")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 02 FF FF -> 90 00", "FF 30 00 03 08 01 00 00 02 FF FF 00 FF -> 03 00 65 81", "FF D1 02 FF 02 FF FF -> 90 00",
			"FF B2 02 F8 02 -> 7F FE 90 00", "FF D1 03 FC 02 FF FF -> 69 85", "FF D1 03 FD 01 FF -> 69 85", "FF D0 02 FE 02 00 00 -> 65 81",
			"FF B0 02 FE 03 -> FF FF FF 90 00", "FF D1 03 FE 01 FF -> 90 00", "00 24 00 00 02 12 34 -> 65 81", "FF B1 00 00 03 -> FF FF FF 90 00")
	})
}

func TestSLE4418ThatLooksLikeAnSLE4428(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4418")
		clear(card.Chip.Content().Memory[4:])
		b := connected(t, reader, card)
		b.script("FF D6 00 40 02 01 02 -> 90 00", "FF D6 03 FC 04 01 02 03 04 -> 90 00")
		wantEqual(t, "type", b.describe().Type.Name, "sle4418")
	})
}

func TestVerifyLeavesSuchAnSLE4418AsItWas(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4418")
		copy(card.Chip.Content().Memory[1021:], "\x5A\x00\x00")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 02 FF FF -> 6A 81", "FF D6 00 40 01 01 -> 90 00")
		wantEqual(t, "its last bytes", string(rig.Peek(b.reader, card).Memory[1021:]), "\x5A\x00\x00")
	})
}

func TestVerifyDoesNotCloseAnSLE4428WhoseCounterWasOverwritten(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4428")
		b := connected(t, reader, card)
		b.script("FF 20 00 00 02 FF FF -> 90 00", "FF D0 03 FD 03 00 12 34 -> 90 00",
			"FF 20 00 00 02 43 21 -> 69 83", "FF 20 00 00 02 12 34 -> 90 00", "FF D6 00 40 01 01 -> 90 00")
		wantEqual(t, "counter and code", string(rig.Peek(b.reader, card).Memory[1021:]), "\xFF\x12\x34")
	})
}

func TestWrongI2CDeclarationsHarmNothing(t *testing.T) {
	each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, c := range []struct{ card, declaration, write string }{
			{"24c02", "FF A4 00 00 01 02", "FF D0 00 10 03 01 02 03 -> 69 85"},
			{"24c16", "FF A4 00 00 01 02", "FF D0 01 FF 01 00 -> 69 85"},
			{"24c64", "FF A4 00 00 01 01", "FF D0 00 10 03 01 02 03 -> 65 81"},
			{"24c01", "FF A4 00 00 01 01", "FF D0 00 7F 02 01 02 -> 6A 82"},
			{"24c64", "FF 30 00 04 08 01 18 40 02 00 00 80 00", "FF 30 00 06 07 01 00 00 60 20 01 02 -> 6A 82"},
		} {
			card := rig.Card(t, c.card)
			b := connected(t, reader, card)
			b.script(c.declaration+" -> 90 00", c.write)
			if memory := rig.Peek(b.reader, card).Memory; bytes.Count(memory, []byte{0xFF}) != len(memory) {
				t.Errorf("%s, declared by %s, is no longer blank", c.card, c.declaration)
			}
		}
		connected(t, reader, rig.FilledCard(t, "24c02", 1)).script("FF A4 00 00 01 02 -> 69 85", "FF A4 00 00 01 06 -> 69 85")
	})
}

func TestI2CCardsFilledWithAPattern(t *testing.T) {
	patterns := map[string]func(int) byte{
		"counting": func(i int) byte { return byte(i) }, "AA 55": func(i int) byte { return 0xAA >> (i % 2) },
		"halves": func(i int) byte { return byte(i / 128 % 2) }, "late": func(i int) byte { return map[bool]byte{false: 0xFF}[i%4096 == 200] },
	}
	each(t, writingFamilies, func(t *testing.T, reader string) {
		for pattern, value := range patterns {
			for _, name := range []string{"24c02", "24c16", "24c256"} {
				card := rig.Card(t, name)
				memory := card.Chip.Content().Memory
				for i := range memory {
					memory[i] = value(i)
				}
				if pattern == "late" {
					clear(memory[len(memory)-1:])
				}
				want, end := slices.Concat(memory[:len(memory)-2], []byte{0x12, 0x34}), len(memory)-2
				b := connected(t, reader, card)
				b.script(fmt.Sprintf("FF B0 00 C0 20 -> %X 90 00", want[0xC0:0xE0]), fmt.Sprintf("FF D6 %04X 02 12 34 -> 90 00", end))
				wantEqual(t, pattern+" "+name, bytes.Equal(rig.Peek(b.reader, card).Memory, want), true)
			}
		}
	})
}

func TestI2CChipThatAnswersEveryBlock(t *testing.T) {
	card := rig.FilledCard(t, "24c02", 1)
	card.Chip.(*chip.EEPROM).IgnoresStraps = true
	b := connected(t, "ftdi", card)
	before := rig.Peek(b.reader, card).Memory
	b.script("FF D6 01 40 02 01 02 -> 6A 82")
	wantEqual(t, "unchanged", bytes.Equal(rig.Peek(b.reader, card).Memory, before), true)
}

func TestDeclaredTypeSurvivesAPowerCycleButNotASwap(t *testing.T) {
	b := connected(t, "au9540", rig.Card(t, "24c64"))
	b.script(fmt.Sprintf("FF 4C 02 00 05 %X -> 90 00", "24c64"))
	rig.Check(t, b.power(ifdhandler.PowerDown))
	rig.Check(t, b.connect())
	b.script("FF D6 1F FF 01 55 -> 90 00")
	b.load(rig.Card(t, "24c64"))
	rig.Check(t, b.connect())
	b.script("FF D6 1F FF 01 55 -> 69 85")
}

func TestDataSections(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		connected(t, reader, rig.Card(t, "sle4442")).script("00 A4 04 00 06 D2 76 00 00 04 00 -> 6A 82", "00 A4 00 00 02 2F 00 -> 6A 82",
			"00 B0 00 FE 00 -> FF FF 62 82", "00 B0 01 00 01 -> 6B 00", "FF B0 00 FE 00 -> FF FF 90 00", "FF B0 00 FE 03 -> 6A 82")
		connected(t, reader, withImage(t, "sle4442", rig.HealthImage())).script(
			"00 A4 04 00 06 D2 76 00 00 01 01 -> 90 00", fmt.Sprintf("00 B0 00 00 00 -> %X 62 82", rig.HealthData()), "00 B0 00 01 01 -> 81 90 00",
			"00 A4 04 00 06 D2 76 00 00 01 02 -> 6A 82", "00 B0 00 00 01 -> 60 90 00",
			"00 A4 00 00 02 2F 01 -> 90 00", "00 B0 00 00 04 -> 46 0B 81 15 90 00",
			"00 A4 00 0C 02 2F 00 -> 90 00", "00 B0 00 0A 00 -> 53 01 00 62 82")
		connected(t, reader, withImage(t, "sle4428", rig.MultiApplicationImage())).script(
			"00 A4 04 00 06 A0 00 00 00 02 01 -> 90 00", "00 B0 00 00 00 -> 60 04 80 02 CA FE 62 82",
			"00 A4 04 00 05 A0 00 00 00 01 -> 90 00", "00 B0 00 00 00 -> 40 03 01 02 03 62 82", "00 A4 00 00 02 2F 01 -> 6A 82",
			"00 20 00 00 02 FF FF -> 90 00", "00 D6 00 04 02 09 09 -> 6A 82", "00 D6 00 00 03 40 81 E0 -> 6A 82",
			"00 D6 00 00 06 40 04 05 06 07 08 -> 90 00", "00 B0 00 00 00 -> 40 04 05 06 07 08 62 82")
		connected(t, reader, withImage(t, "24c02", rig.Hex("82 13 10 84 4F 02 AB CD 40 01 77"))).script(
			"00 A4 04 00 02 AB CD -> 90 00", "00 B0 00 00 00 -> 40 01 77 62 82")
	})
}

func TestRawCommands(t *testing.T) {
	two := func(command, answer string) string { return rawLine("A0", command, answer) }
	three := func(command, answer string) string { return rawLine("A1", command, answer) }
	each(t, rig.Families, func(t *testing.T, reader string) {
		b := connected(t, reader, rig.Card(t, "sle4442"))
		b.script(two("30 01 00", "13"), two("34 00 00", "FF FF FF FF"), two("31 00 00", "07 00 00 00"), "FF 70 07 6B 07 A6 05 A1 03 30 00 A2 00 -> 69 85")
		if strings.HasPrefix(reader, "acr") {
			b.script("FF 70 07 6B 07 A6 05 A0 03 39 00 06 00 -> 6A 81", "FF 20 00 00 03 FF FF FF -> 90 00")
		} else {
			b.script(two("39 00 06", ""), two("33 01 FF", ""), two("33 02 FF", ""), two("33 03 FF", ""), two("39 00 FF", ""))
		}
		// They are outside the safety rules; and the other commands find the card open.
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

func TestAlcorIsNeverSentC2AndIsLeftInItsNormalMode(t *testing.T) {
	for _, name := range []string{"au9540", "ak9563", "au9520"} {
		reader := rig.Reader(t, name)
		sent := record(reader)
		b := open(t, reader, nil)
		for _, card := range []string{"sle4442", "sle4428", "24c16"} {
			b.runMemory(t, rig.FilledCard(t, card, 1), rig.Dialects[0])
		}
		rig.Check(t, b.Close(0))
		var lastMode byte
		for _, m := range sent() {
			if m[0] == escape && (m[11]&^8 == 0xC2 || (name == "au9520" && m[11] == 0x61)) {
				t.Errorf("%s was sent % X", name, m)
			} else if m[0] == escape && m[11] == 0x50 {
				lastMode = m[12]
			}
		}
		wantEqual(t, "last mode", lastMode, 1)
	}
}

func TestSwapBeforeAVerifySpendsNoTryOfTheNewCard(t *testing.T) {
	each(t, []string{"omnikey3121", "acr39", "acr38-legacy", "au9540"}, func(t *testing.T, reader string) {
		b, other := connected(t, reader, rig.Card(t, "sle4442")), rig.Card(t, "sle4442")
		b.script("FF 20 00 00 03 FF FF FF -> 90 00")
		b.reader.Insert(other)
		_, err := b.Transmit(rig.Hex("FF 20 00 00 03 01 02 03"))
		wantError(t, err, "no card")
		wantEqual(t, "counter", rig.Peek(b.reader, other).Counter, 7)
	})
}
