package driver

import (
	"bytes"
	"context"
	"fmt"
	"testing"
	"time"

	"ifdmct/client"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// This file tests long writes, and how the driver reuses the data of a program's earlier reads.

// writePlanned writes as the tool does, and fails unless exactly the bytes that differ have changed.
func (b *testbed) writePlanned(card *virtual.Card, address int, data []byte) {
	b.t.Helper()
	before := rig.Peek(b.reader, card)
	want, stray := bytes.Clone(before.Memory), -1
	copy(want[address:], data)
	b.reader.Do(func() {
		card.Chip.Content().OnWrite = func(at int) {
			if at >= 0 && at < rig.UserSize(card) && want[at] == before.Memory[at] {
				stray = at
			}
		}
	})
	c, err := client.Open(b, "")
	rig.Check(b.t, err)
	p, err := c.Plan(context.Background(), []client.Segment{{Offset: address, Data: data}}, client.PlanOptions{})
	rig.Check(b.t, err)
	rig.Check(b.t, c.Write(context.Background(), p, client.Code(before.Code...)))
	rig.WantBytes(b.t, "the chip", rig.Peek(b.reader, card).Memory, want)
	wantEqual(b.t, "a byte that was programmed needlessly", locked(b.reader, func() int { return stray }), -1)
}

func TestLongWriteLandsWhateverThePageAndTheWriteCycle(t *testing.T) {
	readers := map[string]doubt.Set{
		"omnikey3121": nil, "acr39": nil, "au9540": nil, "scr3310": nil, "ftdi": nil,
		"acr38":        {doubt.ACSNoPageWait, doubt.ACSNackFails},
		"acr38-legacy": {doubt.ACSNoPageWait, doubt.ACSNoWriteWait},
		"acr3901":      {doubt.ACSSplitsAtPages, doubt.ACSNoWriteWait},
		"omnikey5422":  {doubt.OmnikeyNackSilent},
	}
	for reader, doubts := range readers {
		rig.Run(t, fmt.Sprint(reader, doubts), func(t *testing.T) {
			for _, page := range []int{4, 8, 32, 64, 128} {
				for _, cycle := range []time.Duration{200 * time.Microsecond, 20 * time.Millisecond} {
					card := rig.Flawed(t, rig.FilledCard(t, "24c512", 1), fmt.Sprint("page=", page))
					card.Chip.(*chip.EEPROM).WriteTime = cycle
					b := open(rig.Labelled(t, fmt.Sprintf("page %d, cycle %v", page, cycle)), rig.Reader(t, reader, doubts...), card)
					rig.Check(t, b.connect())
					b.writePlanned(card, 0xF005, rig.Random(2, 0x3FB))
					b.writePlanned(card, 0xF101, erasedBytes(0x200))
					rig.Check(t, b.Close(0))
				}
			}
		})
	}
}

// cyclesOfWrite calls wantWritten, and returns how many write cycles the chip has needed for the write.
func (b *testbed) cyclesOfWrite(card *virtual.Card, address int, data []byte) int {
	b.t.Helper()
	cycles := map[time.Duration]bool{}
	b.reader.Do(func() { card.Chip.Content().OnWrite = func(int) { cycles[b.reader.Now()] = true } })
	b.wantWritten(card, address, data)
	return locked(b.reader, func() int { return len(cycles) })
}

func TestPagesAreWrittenAtTheirRealSize(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		for name, page := range map[string]int{"24c16": 16, "24c64": 32, "24c256": 64} {
			if reader == "omnikey3121" {
				page = min(page, 32)
			}
			card := rig.Card(t, name)
			b := connected(t, reader, card)
			size := rig.UserSize(card)
			b.wantWritten(card, size-128, make([]byte, 128))
			wantEqual(t, name+": write cycles", b.cyclesOfWrite(card, size-256, make([]byte, 128)), 128/page)
			rig.Check(t, b.Close(0))
		}
	})
}

// countedCard returns a card with data, and a function that counts the data bits that have been read from the card.
func countedCard(t *testing.T, name string) (*virtual.Card, func(*testbed) int) {
	card := rig.FilledCard(t, name, 1)
	card.Contact = chip.SoundContact()
	return card, func(b *testbed) int {
		return locked(b.reader, func() (bits int) {
			for _, n := range card.Contact.Reads {
				bits += n
			}
			return bits
		})
	}
}

func TestWriteDoesNotReadAgainWhatItsProgramHasJustRead(t *testing.T) {
	rig.Each(t, []string{"sle4442", "sle4428", "24c16"}, func(t *testing.T, name string) {
		const length = 128
		card, bitsGiven := countedCard(t, name)
		b := connected(t, "au9540", card)
		b.writePlanned(card, 0x80, rig.Random(2, length))
		for range 2 {
			_, err := b.Transmit(rig.Hex("FF B0 00 80 %02X", length))
			rig.Check(t, err)
			b.script("FF 4C 06 00 -> 90 00")
			if name == "sle4428" {
				b.script(fmt.Sprintf("FF B2 00 80 10 -> %X 90 00", erasedBytes(length/8)))
			}
		}
		before := bitsGiven(b)
		b.wantWritten(card, 0x80, rig.Random(3, length))
		wantEqual(t, "passes over the range", (bitsGiven(b)-before)/(8*length), 1)
	})
}

// A chip's data can change without the driver's knowledge only if a swap goes unnoticed. Even then, a write must not report success
// on the strength of earlier reads.
func TestEarlierReadsNeverMakeASuccess(t *testing.T) {
	rig.Each(t, []string{"sle4432", "24c16"}, func(t *testing.T, name string) {
		for _, changes := range []bool{false, true} {
			card := rig.FilledCard(t, name, 1)
			b := connected(t, "acr39", card)
			b.wantWritten(card, 0x80, rig.Random(2, 128))
			data := rig.Peek(b.reader, card).Memory[0x40:0x50]
			for range 2 {
				rig.Exchange(t, b, rig.Hex("FF B0 00 40 10"), rig.OK(data))
			}
			b.reader.Do(func() { card.Chip.Content().Memory[0x44]++ })
			if changes {
				data[0]++
			}
			answer, err := b.Transmit(rig.Dialects[1].Write(card, 0x40, data))
			rig.Check(t, err)
			if bytes.Equal(answer, rig.OK(nil)) {
				rig.WantBytes(t, "the chip after a success", rig.Peek(b.reader, card).Memory[0x40:0x50], data)
			}
			b.wantWritten(card, 0x40, data)
			rig.Check(t, b.Close(0))
		}
	})
}

func TestEarlierReadsDoNotHideALock(t *testing.T) {
	for name, protect := range map[string]string{
		"by the driver":    "FF D1 00 41 01 55 -> 90 00",
		"by a raw command": "FF 70 07 6B 07 A6 05 A1 03 30 41 55 00 -> BD 02 A1 00 90 00",
	} {
		rig.Run(t, name, func(t *testing.T) {
			card := rig.Card(t, "sle4418")
			b := connected(t, "au9540", card)
			b.script("FF D6 00 40 02 55 55 -> 90 00")
			for range 2 {
				b.script("FF B2 00 40 01 -> FF 90 00", "FF 4C 06 00 -> 90 00")
			}
			b.script(protect)
			b.wantUnchanged(card, func() { b.script("FF D6 00 40 02 00 00 -> 65 81") })
		})
	}
}

func TestReadsOfAClosedCardThatShowsNoDataAreForgottenWhenItOpens(t *testing.T) {
	rig.Each(t, codeCards, func(t *testing.T, name string) {
		card := rig.Flawed(t, rig.FilledCard(t, name, 1), "hides-data")
		b := connected(t, "au9540", card)
		for range 2 {
			b.script("FF B0 00 40 02 -> FF FF 90 00", "FF 4C 06 00 -> 90 00")
		}
		rig.Exchange(t, b, rig.Dialects[0].Verify(rig.Peek(b.reader, card).Code), rig.OK(nil))
		b.wantWritten(card, 0x40, []byte{0x00, 0xFF})
	})
}

func TestContactThatOpensForAWhileChangesNothingOutsideALongWrite(t *testing.T) {
	for reader, doubts := range map[string]doubt.Set{"acr39": nil, "acr38": {doubt.ACSNoWriteWait}, "scr3310": nil, "au9540": nil} {
		rig.Run(t, reader, func(t *testing.T) {
			const address, length = 0x17A, 40
			for opens := -2; opens < rig.ByDepth(8, 40, 40); opens++ { // if opens is negative, the contact breaks during the read before the write
				for gap := 1; gap <= 12; gap++ {
					card := rig.FilledCard(t, "24c16", 1)
					card.Contact = chip.SoundContact()
					b := open(rig.Labelled(t, fmt.Sprintf("opens at %d for %d", opens, gap)), rig.Reader(t, reader, doubts...), card)
					rig.Check(t, b.connect())
					b.wantWritten(card, 0x780, make([]byte, 128))
					_, err := b.Transmit(rig.Hex("FF B0 %04X %02X", address, length))
					rig.Check(t, err)
					b.reader.Do(func() {
						card.Contact.OpensAfter = card.Contact.Steps + 3 + opens
						card.Contact.ClosesAfter = card.Contact.OpensAfter + gap
					})
					want := rig.Peek(b.reader, card).Memory
					_, _ = b.Transmit(rig.Hex("FF B0 00 40 04"))
					_, _ = b.Transmit(rig.Dialects[1].Write(card, address, rig.Random(2, length))) // either may fail
					got := rig.Peek(b.reader, card).Memory
					copy(want[address:], got[address:][:length])
					rig.WantBytes(b.t, "the chip", got, want)
					rig.Check(t, b.Close(0))
				}
			}
		})
	}
}

func TestHeaderIsNotErasedOnEarlierReadsAlone(t *testing.T) {
	rig.Each(t, []string{"sle4432", "sle4418"}, func(t *testing.T, name string) {
		card, _ := countedCard(t, name)
		b := connected(t, "acr39", card)
		c, err := client.Open(b, "")
		rig.Check(t, err)
		p, err := c.Plan(t.Context(), []client.Segment{{Data: erasedBytes(16)}}, client.PlanOptions{AllowHeader: true})
		rig.Check(t, err)
		b.reader.Do(func() { card.Contact.OpensAfter = card.Contact.Steps })
		wantError(t, c.Write(t.Context(), p, nil), "65 81")
	})
}

// The driver must not trust a read with a wrong bit, or two reads through a broken contact. Otherwise a later write would skip a
// byte that needs programming, and fail.
func TestReadsThatDoNotCountAreNotRecalled(t *testing.T) {
	rig.Each(t, []string{"wrong bit", "broken contact"}, func(t *testing.T, flaw string) {
		card, _ := countedCard(t, "sle4432")
		b := connected(t, "acr39", card)
		held := rig.Peek(b.reader, card).Memory[0x40]
		misread := held ^ 1
		b.reader.Do(func() {
			if k := card.Contact; flaw == "wrong bit" {
				k.WrongRead = len(k.Reads) + 1
			} else {
				k.OpensAfter, misread = k.Steps, 0xFF
			}
		})
		first, err := b.Transmit(rig.Hex("FF B0 00 40 02"))
		rig.Check(t, err)
		wantEqual(t, "the first read", first[0], misread)
		b.reader.Do(func() { card.Contact.WrongRead, card.Contact.WrongBit = len(card.Contact.Reads)+1, 1 })
		second, err := b.Transmit(rig.Hex("FF B0 00 40 02"))
		rig.Check(t, err)
		b.reader.Do(func() { card.Contact.OpensAfter = chip.Never })
		b.wantWritten(card, 0x40, []byte{second[0], 0x00})
	})
}

func TestProvenI2CChipKeepsItsGuards(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c32-atr")
		b := connected(t, reader, card)
		b.wantWritten(card, 0xF80, make([]byte, 128))
		b.wantUnchanged(card, func() { b.script("FF D6 00 02 04 00 00 00 00 -> 69 85") })

		// The first write proves only that the chip has at least 4 KiB. The chip wraps round at that address.
		card = rig.Card(t, "24c32")
		b = connected(t, reader, card)
		b.script(force("24c64"))
		b.wantWritten(card, 0xF80, make([]byte, 128))
		before := rig.Peek(b.reader, card).Memory
		b.script("FF D6 10 40 02 11 22 -> 6A 82")
		rig.WantBytes(t, "the chip", rig.Peek(b.reader, card).Memory, before)
	})
}

func TestLongWriteErasesTheLastSignOfLife(t *testing.T) {
	rig.Each(t, writingFamilies, func(t *testing.T, reader string) {
		card := rig.Card(t, "24c16")
		b := connected(t, reader, card)
		b.wantWritten(card, 0x780, make([]byte, 128))
		b.wantWritten(card, 0x780, erasedBytes(128))
	})
}

func TestContactIsCheckedBetweenACardAndItsMirror(t *testing.T) {
	rig.Run(t, "acr39", func(t *testing.T) {
		card, _ := countedCard(t, "24c32")
		b := connected(t, "acr39", card)
		b.describe()
		b.reader.Do(func() { card.Contact.OpensAfter = card.Contact.Steps })
		for address := 0; address < 0xC00; address += 0x400 {
			b.script(fmt.Sprintf("FF 4C 07 00 04 %08X -> 00020000 %X 90 00", address, erasedBytes(0x400)))
		}
		b.script("FF 4C 07 00 04 00000C00 -> 65 81")
	})
}

func TestDataThatAnOpenCardHasShownMayStillBeHidden(t *testing.T) {
	rig.Run(t, "sle4442", func(t *testing.T) {
		b := connected(t, "acr39", rig.Flawed(t, rig.FilledCard(t, "sle4442", 1), "hides-data"))
		c, err := client.Open(b, "")
		rig.Check(t, err)
		rig.Check(t, c.Verify(client.Code(0xFF, 0xFF, 0xFF)))
		_, err = c.Read(t.Context(), c.UserData())
		rig.Check(t, err)
		wantError(t, c.Verify(client.Code(1, 2, 3)), "wrong code")
		hides, err := c.MayHideData()
		rig.Check(t, err)
		wantEqual(t, "it may hide its data", hides, true)
	})
}

func TestProvenPageOutlastsTheFirmwaresOwn(t *testing.T) {
	rig.Run(t, "acr39", func(t *testing.T) {
		card := rig.FilledCard(t, "24c256", 1)
		b := open(t, rig.Reader(t, "acr39", doubt.ACSSplitsAtPages), card)
		rig.Check(t, b.connect())
		b.wantWritten(card, 0x4000, rig.Random(2, 128))
		rig.Check(t, b.connect())
		wantEqual(t, "write cycles", b.cyclesOfWrite(card, 0x5014, rig.Random(3, 20)), 1)
	})
}

func TestStepsOfMeasuringComeInOrder(t *testing.T) {
	rig.Run(t, "24c32", func(t *testing.T) {
		card := rig.FilledCard(t, "24c32", 1)
		b := connected(t, "au9540", card)
		step := func(address int) string {
			return fmt.Sprintf("FF 4C 07 00 04 %08X -> 00010000 %X 90 00", address, rig.Peek(b.reader, card).Memory[address:][:1024])
		}
		b.script("FF 4C 07 00 -> 67 00", "FF 4C 07 00 04 00000400 -> 69 85", step(0), step(0x400), "FF 4C 07 00 04 00000400 -> 69 85")
		b.script(step(0), "FF D6 00 40 01 55 -> 90 00", "FF 4C 07 00 04 00000400 -> 69 85")
		b.script(step(0))
		_, err := b.Transmit(rig.Hex("FF 4C 04 00 00"))
		rig.Check(t, err)
		b.script("FF 4C 07 00 04 00000400 -> 69 85")
		b.script(force("24c32"), "FF 4C 07 00 04 00000000 -> 00000000 90 00")
	})
}
