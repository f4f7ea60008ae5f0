package driver

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/guard"
)

// This file tests I2C chips from other makers, and cards that give no sign of life.

// wantWritten sends a write. It fails the test unless the chip then holds the data, and nothing else has changed.
func (b *testbed) wantWritten(card *virtual.Card, address int, data []byte) {
	b.t.Helper()
	want := rig.Peek(b.reader, card).Memory
	copy(want[address:], data)
	rig.Exchange(b.t, b, rig.Dialects[1].Write(card, address, data), rig.OK(nil))
	if got := rig.Peek(b.reader, card).Memory; !bytes.Equal(got, want) {
		b.t.Fatalf("after %d bytes at %#x, the chip differs", len(data), address)
	}
}

func TestNoWriteWrapsWhateverThePage(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, name := range []string{"24c02", "24c04", "24c32"} {
			for page := 1; page <= 16; page *= 2 {
				for _, r := range [][2]int{{0x22, 4}, {0x21, 46}, {0x20, 64}} {
					card := rig.Flawed(t, rig.FilledCard(t, name, 1), fmt.Sprint("page=", page))
					b := connected(t, reader, card)
					b.t = rig.Labelled(t, fmt.Sprintf("%s with a page of %d", name, page))
					stray := -1
					b.reader.Do(func() {
						card.Chip.Content().OnWrite = func(address int) {
							if address < r[0] || address >= r[0]+r[1] {
								stray = address
							}
						}
					})
					b.script(force(name))
					b.wantWritten(card, r[0], rig.Random(2, r[1]))
					b.wantWritten(card, r[0], rig.Random(3, r[1]))
					wantEqual(b.t, "a byte programmed outside the range", locked(b.reader, func() int { return stray }), -1)
					rig.Check(t, b.Close(0))
				}
			}
		}
	})
}

func TestWornCellFailsOnlyItsOwnWrite(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4432", "sle4418", "24c02", "24c64"} {
			for _, worn := range []int{0x41, 0x4F} { // one cell in the middle of the write, and the cell that the trial write uses
				card := flawed(t, name, fmt.Sprint("stuck-bit=", worn))
				b := connected(t, reader, card)
				before := rig.Peek(b.reader, card).Memory
				b.script(fmt.Sprintf("00 D6 00 40 10 %X -> 65 81", make([]byte, 16)))
				after := rig.Peek(b.reader, card).Memory
				wantEqual(t, name+": the rest is as it was", bytes.Equal(slices.Delete(before, 0x40, 0x50), slices.Delete(after, 0x40, 0x50)), true)
				b.wantWritten(card, 0x60, make([]byte, 16))
			}
		}
	})
}

func TestEveryWayOfTakingHalfAnAddress(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, way := range []string{"high", "low", "shifts", "ff", "repeats"} {
			t := rig.Labelled(t, way)
			withFlaw := func(card *virtual.Card) (*testbed, *virtual.Card) {
				return connected(t, reader, rig.Flawed(t, card, "half-address="+way)), card
			}
			// On SCM readers, a read with two address bytes can write to a chip that takes only one. So the driver cannot detect
			// two of these ways there, and must be told the type.
			needsType := reader == "scr3310" && (way == "ff" || way == "low")

			b, card := withFlaw(rig.FilledCard(t, "24c64", 1))
			if needsType {
				b.script(force("24c64"))
			}
			wantEqual(t, "a full card", b.describe().Type.Name, "24c64")
			b.script(reads(card.Chip.Content().Memory, 0, 64), reads(card.Chip.Content().Memory, 0x1F00, 64))
			wantEqual(t, "bytes programmed by reading", rig.Peek(b.reader, card).Writes, 0)
			b.wantWritten(card, 0x45, rig.Random(2, 20))

			if b, card = withFlaw(rig.FilledCard(t, "24c64", 1)); !needsType {
				b.wantWritten(card, 0x45, rig.Random(2, 2)) // as a program's first command
			}

			b, card = withFlaw(rig.Card(t, "24c64-atr"))
			b.wantUnchanged(card, func() {
				if answer, err := b.Transmit(rig.Hex("00 D6 00 00 04 01 02 03 04")); err != nil || answer[0] == 0x90 {
					t.Fatalf("overwriting the header: % X, %v", answer, err)
				}
			})

			// A blank card is written with no type, and can be read again once it has been reinserted.
			b, card = withFlaw(rig.Card(t, "24c64"))
			b.wantWritten(card, 0x45, rig.Random(2, 20))
			b.wantWritten(card, 0x1045, rig.Random(3, 20))
			b.load(card)
			rig.Check(t, b.connect())
			if reader == "scr3310" && way == "low" {
				b.script("FF 4C 02 00 05 32 34 63 36 34 -> 69 85") // the documented limit
				continue
			}
			b.script(force("24c64"), reads(card.Chip.Content().Memory, 0x40, 32), reads(card.Chip.Content().Memory, 0x1040, 32))
		}
	})
}

func TestFRAMKeepsEveryOtherByte(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, name := range []string{"24c02", "24c16", "24c64"} {
			for _, card := range []*virtual.Card{rig.Card(t, name), rig.FilledCard(t, name, 1)} {
				var b *testbed
				before := slices.Clone(card.Chip.Content().Memory)
				b = connected(t, reader, rig.Flawed(t, card, "fram"))
				b.describe()
				wantEqual(t, name+" after detection", bytes.Equal(rig.Peek(b.reader, card).Memory, before), true)
				b.wantWritten(card, 0x45, rig.Random(2, 20))
			}
		}
		card := flawed(t, "24c02", "fram")
		b := connected(t, reader, card)
		b.wantUnchanged(card, func() { b.script("FF A4 00 00 01 02 -> 90 00", "FF B0 00 20 04 -> 69 85") })
	})
}

var hideAcknowledges = []string{"acr39", "acr38-legacy", "scr3310"}

func TestCardIsSilentUntilItPullsTheLineLow(t *testing.T) {
	rig.Each(t, hideAcknowledges, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c16")
		b := connected(t, reader, card)
		wantEqual(t, "a blank card is silent", b.describe().Silent, true)
		b.wantWritten(card, 0x40, rig.Hex("FF FF"))
		wantEqual(t, "silent after a write", b.describe().Silent, false)

		card = rig.FilledCard(t, "24c16", 1)
		b = connected(t, reader, card)
		wantEqual(t, "a card with data is silent", b.describe().Silent, false)
	})
	rig.Each(t, []string{"acr38-legacy", "scr3310"}, func(t *testing.T, reader string) { // the ACR39 does not power a dead card
		for _, name := range []string{"24c16", "24c64", "sle4432", "sle4418"} {
			b := connected(t, reader, rig.Flawed(t, rig.FilledCard(t, name, 1), "contact-opens"))
			b.script(force(name), "00 D6 00 40 02 FF FF -> 65 81", "00 D6 00 40 02 01 02 -> 65 81")
			wantEqual(t, name+" upside down is silent", b.describe().Silent, true)
		}
	})
}

func TestAnswerUnderOneStatedWidthVouchesForNoOther(t *testing.T) {
	rig.Each(t, hideAcknowledges, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c64")
		card.Chip.Content().Memory[0x1000] = 0
		connected(t, reader, card).script(force("24c64"), "00 B0 10 00 01 -> 00 90 00", force("24c16"), "00 D6 00 00 01 FF -> 65 81")
	})
}

func TestSelectThatWasNeverConfirmedGivesWay(t *testing.T) {
	rig.Each(t, []string{"scr3310", "acr38", "acr38-legacy"}, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c64")
		b := connected(t, reader, card)
		b.script("FF A4 00 00 01 06 -> 90 00", "FF A4 00 00 01 05 -> 90 00", "FF A4 00 00 01 02 -> 90 00")
		b.wantWritten(card, 0x140, rig.Hex("01 02"))
		b.script("FF A4 00 00 01 06 -> 69 85")
	})
}

func TestUpperBoundIsNoProofOfSize(t *testing.T) {
	rig.Each(t, showAcknowledges, func(t *testing.T, reader string) {
		b := connected(t, reader, rig.Card(t, "24c32"))
		b.script(force("24c1024"))
		if d := b.describe(); d.SizeKnown || d.SizeBasis == guard.SizeProven || d.Type.Size != 64<<10 {
			t.Errorf("it is described as %+v", d)
		}
	})
}

func TestContactThatOpensWhileACardIsErasedCostsAtMostItsLastByte(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		falseSuccesses := 0
		for step, opened := 0, true; opened; step++ {
			card := rig.Flawed(t, rig.CardWithImage(t, "24c02", []byte("Hello, world")), fmt.Sprint("contact-opens=", step))
			b := open(t, rig.Reader(t, reader), card)
			if b.connect() == nil {
				answer, _ := b.Transmit(rig.Hex("00 D6 00 00 10 %X", bytes.Repeat([]byte{0xFF}, 16))) // a failure is as good as a refusal
				left := 256 - bytes.Count(rig.Peek(b.reader, card).Memory, []byte{0xFF})
				if bytes.Equal(answer, rig.OK(nil)) && left > 0 {
					falseSuccesses++
					wantEqual(t, fmt.Sprint("bytes left at step ", step), left, 1)
				}
			}
			opened = locked(b.reader, card.Contact.IsOpen)
			rig.Check(t, b.Close(0))
		}
		// A documented limit: if the reader does not report acknowledges, an erased card looks the same as a broken contact.
		if falseSuccesses > 0 && slices.Contains(showAcknowledges, reader) {
			t.Errorf("%d successes were false", falseSuccesses)
		}
	})
}

func TestOpenContactAtAResetEndsWhatWasKnown(t *testing.T) {
	rig.Each(t, []string{"acr38-legacy", "scr3310"}, func(t *testing.T, reader string) {
		card := rig.Flawed(t, rig.FilledCard(t, "24c16", 1), "contact-opens=1000000")
		b := connected(t, reader, card)
		b.reader.Do(func() { card.Contact.OpensAfter = 0 })
		b.script("FF 4C 06 00 -> 65 81")
		rig.Check(t, b.power(ifdhandler.Reset))
		wantEqual(t, "silent", b.describe().Silent, true)
	})
}

func TestPlainReadIsOnePass(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4442", "sle4428", "24c16", "24c64"} {
			for _, card := range []*virtual.Card{rig.Card(t, name), rig.FilledCard(t, name, 1)} {
				b := connected(t, reader, rig.Flawed(t, card, "wrong-bit=1000000"))
				countReads := func() int { return locked(b.reader, func() int { return len(card.Contact.Reads) }) }
				before := countReads()
				b.script(reads(card.Chip.Content().Memory, 0, 32))
				// Some of ACS's firmware fetches the protection bits with every read.
				fetchesProtection := !rig.IsI2C(card) && (reader == "acr39" || reader == "acr38-legacy") && name == "sle4442"
				wantEqual(t, name+": reads of the chip", countReads()-before, map[bool]int{false: 1, true: 2}[fetchesProtection])
			}
		}
	})
}
