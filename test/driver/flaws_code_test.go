package driver

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// This file tests worn error counters and codes, and SLE-compatible chips from other makers. flawsweep_test.go tests wrong bits and
// broken contacts.

func flawed(t rig.T, name string, flaws ...string) *virtual.Card {
	return rig.Flawed(t, rig.Card(t, name), flaws...)
}

func TestStuckCodeBitLeavesTheOldCode(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for _, name := range codeCards {
			for _, dialect := range rig.Dialects {
				card := flawed(t, name, "stuck-code-bit=2:0")
				b := connected(t, reader, card)
				old := rig.Peek(b.reader, card).Code
				rig.Exchange(t, b, dialect.Verify(old), rig.OK(nil))
				b.wantUnchanged(card, func() {
					rig.Exchange(t, b, dialect.ChangeCode(card, old, rig.Hex("12 34 56")[:len(old)]), rig.Hex("65 81"))
				})
				wantEqual(t, "the chip is still open", locked(b.reader, card.IsOpen), true)
			}
		}
	})
}

func TestStuckCounterBitMakesNoWrongCodeRight(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		b := open(t, rig.Reader(t, reader), rig.Card(t, "sle4442"))
		if reader == "acr39" { // the driver assumes that this reader hides an SLE4442's code, until it has seen it show one
			rig.Check(t, b.connect())
			b.script("00 20 00 00 03 FF FF FF -> 90 00")
		}
		for _, name := range codeCards {
			for _, flaws := range [][]string{{"stuck-counter-bit"}, {"stuck-counter-bit", "checks-counter"}} {
				card := flawed(t, name, flaws...)
				b.load(card)
				rig.Check(t, b.connect())
				for i, code := range [][]byte{rig.Hex("01 02 03"), rig.Hex("FF FF FF")} {
					answer, err := b.Transmit(rig.Dialects[2].Verify(code[:len(rig.Peek(b.reader, card).Code)]))
					rig.Check(t, err)
					opens := i == 1 && len(flaws) == 1
					wantEqual(t, fmt.Sprintf("%s %s %X: open", name, flaws, code), locked(b.reader, card.IsOpen), opens)
					wantEqual(t, fmt.Sprintf("%s %s %X: success", name, flaws, code), bytes.Equal(answer, rig.OK(nil)), opens)
				}
			}
		}
	})
}

func TestStatedTypeOutranksAReadAndYieldsToADeed(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for deed, answer := range map[string]string{"00 D6 00 40 01 00": "90 00", "00 20 00 00 03 FF FF FF": "6A 81"} {
			b := connected(t, reader, rig.Card(t, "sle4432"))
			b.script(force("sle4442"))
			wantEqual(t, "type as stated", b.describe().Type.Name, "sle4442")
			b.script("FF B1 00 00 04 -> 6A 81", deed+" -> "+answer, force("sle4442"))
			wantEqual(t, "type after "+deed, b.describe().Type.Name, "sle4432")
		}

		// Here the security memory reads twice like that of a card without a code. The type that the user states must still win.
		card := rig.Card(t, "sle4442")
		card.Chip.Content().Security[0] = 0xFF
		b := connected(t, reader, card)
		wantEqual(t, "type as detected", b.describe().Type.Name, "sle4432")
		b.reader.Do(func() { card.Chip.Content().Security[0] = 0x07 })
		b.script(force("sle4442"), "00 20 00 00 03 FF FF FF -> 90 00", "00 D6 00 40 01 00 -> 90 00")
	})
}

func TestWornCellDoesNotProveThatAnSLE4418HasACode(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for value, answer := range map[string]string{"00": "65 81", "FE": "69 82"} {
			card := flawed(t, "sle4418", "stuck-bit=0x40:0")
			copy(card.Chip.Content().Memory[1021:], "\x55\x00\x00")
			b := connected(t, reader, card)
			b.script("00 D6 00 40 01 "+value+" -> "+answer, "00 20 00 00 02 FF FF -> 6A 81")
			wantEqual(t, "byte 1021", rig.Peek(b.reader, card).Memory[1021], 0x55)
		}
	})
}

func TestCardWhoseHeaderWasErasedCanBeGivenItsTypeAfterAReset(t *testing.T) {
	rig.Each(t, []string{"au9540", "ftdi"}, func(t *testing.T, reader string) {
		b := connected(t, reader, rig.Card(t, "sle4442"))
		b.script("00 20 00 00 03 FF FF FF -> 90 00", "FF 4C 03 00 -> 90 00", "00 D6 00 00 04 FF FF FF FF -> 90 00")
		rig.Check(t, b.power(ifdhandler.Reset))
		b.script(force("sle4442"), "00 20 00 00 03 FF FF FF -> 90 00", "FF 4C 03 00 -> 90 00", "00 D6 00 00 04 A2 13 10 91 -> 90 00")
	})
}

func TestChipThatIsSilentUntilItsCodeWorksWhenForced(t *testing.T) {
	rig.Each(t, []string{"scr3310", "acr38-legacy", "au9540", "au9520", "ftdi"}, func(t *testing.T, reader string) {
		card := rig.Flawed(t, rig.FilledCard(t, "sle4442", 1), "silent-until-code")
		b := open(t, rig.Reader(t, reader), card)
		if b.connect() != nil {
			_, err := b.Control(0, control.ForceType, []byte("sle4442"))
			rig.Check(t, err)
			rig.Check(t, b.connect())
		}
		b.script(force("sle4442"), "00 20 00 00 03 FF FF FF -> 90 00", reads(card.Chip.Content().Memory, 0, 64), "00 D6 00 40 02 FF FF -> 90 00")
		wantEqual(t, "erased", string(rig.Peek(b.reader, card).Memory[0x40:0x42]), "\xFF\xFF")
	})
}

func TestHeadersThatNameNoBusAreMemoryCards(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for h1, name := range map[string]string{"9C": "sle4428", "99": "sle4428", "98": "sle4428", "A0": "sle4442"} {
			card := flawed(t, name, "header="+h1)
			b := connected(t, reader, card)
			code := rig.Peek(b.reader, card).Code
			b.script(force(name), fmt.Sprintf("00 20 00 00 %02X %X -> 90 00", len(code), code), "00 D6 00 40 01 00 -> 90 00", "00 B0 00 00 01 -> "+h1+" 90 00")
		}
	})
	rig.Run(t, "unless they are processor cards", func(t *testing.T) {
		rig.Check(t, connected(t, "omnikey3121", rig.CardWithATR(t, rig.Hex("3B 04 9C 23 10 91"))).echo(5))
	})
}

func TestAT88SC102IsNotCalledBlockedWhileARevisionBHasTries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := flawed(t, "at88sc102", "revision-b")
		secret, _ := card.Secret()
		secret.SetTries(4)
		b := open(t, rig.Reader(t, "acr39", doubt.ACSOpensUsedAT88), card)
		rig.Check(t, b.connect())
		b.wantUnchanged(card, func() {
			b.script("FF B1 00 00 01 -> F0 90 00", "00 20 00 00 02 00 00 -> 69 85", "FF A4 00 00 01 09 -> 90 00", "FF 20 08 0A 02 00 00 -> 69 85")
		})
		b.script(force("at88sc102"), "FF 4C 05 00 -> 90 00", "00 20 00 00 02 0F 0F -> 90 00")
		wantEqual(t, "open", locked(b.reader, card.IsOpen), true)

		card = flawed(t, "at88sc102", "revision-b")
		secret, _ = card.Secret()
		secret.SetTries(0)
		connected(t, "acr39", card).script("00 20 00 00 02 0F 0F -> 69 83")
	})
}

func TestAT88SC102BehindAnOpenContactAcceptsNoCode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for step, opened := 0, true; opened; step++ {
			card := flawed(t, "at88sc102", fmt.Sprint("contact-opens=", step))
			b := open(t, rig.Reader(t, "acr39"), card)
			if b.connect() == nil {
				answer, _ := b.Transmit(rig.Hex("00 20 00 00 02 12 34")) // a failure is as good as a refusal
				wantEqual(t, fmt.Sprint("success at step ", step), bytes.Equal(answer, rig.OK(nil)), false)
			}
			opened = locked(b.reader, card.Contact.IsOpen)
			rig.Check(t, b.Close(0))
		}
	})
}

func TestProcessorCardThatWasMuteIsTriedAgain(t *testing.T) {
	rig.Each(t, rig.ProcessorReaders(), func(t *testing.T, reader string) {
		for _, flaws := range []string{"mute-resets=1000", "mute-resets=1000,holds-io-low", "garbled-resets=1000"} {
			t := rig.Labelled(t, flaws)
			card := flawed(t, "t1", strings.Split(flaws, ",")...)
			b := open(t, rig.Reader(t, reader), card)
			setFailures := func(n int) { b.reader.Do(func() { card.CPU.MuteResets, card.CPU.GarbledResets = n, 0 }) }
			if err := b.connect(); err == nil && strings.HasPrefix(flaws, "garbled") {
				t.Fatalf("after a garbled ATR, it is taken for % X", b.atr)
			}
			setFailures(0)
			rig.Check(t, b.connect())
			rig.Check(t, b.echo(5))

			// The card has now given an ATR. So if it falls silent, the driver must not take it for a blank I2C card.
			rig.Check(t, b.power(ifdhandler.PowerDown))
			setFailures(1000)
			if b.connect() == nil {
				t.Fatalf("after a real ATR, it is taken for % X", b.atr)
			}
			rig.Check(t, b.Close(0))
		}
	})
}

// The manual lists these cases among the driver's limits. If the driver comes to handle one of them, update the manual.
func TestDocumentedLimitsAreAsStated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := flawed(t, "at88sc102", "open-c8")
		b := connected(t, "acr39", card)
		b.wantUnchanged(card, func() { b.script("00 20 00 00 02 12 34 -> 90 00") })

		card = flawed(t, "sle4442", "stuck-counter-bit")
		b = connected(t, "acr39", card)
		b.wantUnchanged(card, func() { b.script("00 20 00 00 03 01 02 03 -> 90 00", "00 D6 00 40 01 00 -> 65 81") })

		card = flawed(t, "24c01", "no-device-byte")
		b = connected(t, "scr3310", card)
		b.describe()
		memory := rig.Peek(b.reader, card).Memory
		wantEqual(t, "bytes of an X24C01 that are changed, of those at 0x50", 4-bytes.Count(memory[0x50:0x54], []byte{0xFF}), 3)
		wantEqual(t, "bytes that are changed in all", 128-bytes.Count(memory, []byte{0xFF}), 3)
	})
}
