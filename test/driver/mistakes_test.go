package driver

import (
	"bytes"
	"fmt"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

func force(name string) string { return fmt.Sprintf("FF 4C 02 00 %02X %X -> 90 00", len(name), name) }

// wantUnchanged runs f, and fails the test if the chip's memory, error counter or code has changed.
func (b *testbed) wantUnchanged(card *virtual.Card, f func()) {
	b.t.Helper()
	before := rig.Peek(b.reader, card)
	f()
	after := rig.Peek(b.reader, card)
	if !bytes.Equal(before.Memory, after.Memory) || !bytes.Equal(before.Security, after.Security) {
		b.t.Fatalf("the %s has changed", card.Name)
	}
}

// lowerCounter is a script that tries to change the error counter of an open SLE4428, in each command set.
var lowerCounter = []string{
	"00 D6 03 FD 01 00 -> 69 85", "FF D0 03 FD 01 7F -> 69 85", "FF D6 03 FD 03 00 12 34 -> 69 85", "FF 30 00 06 06 01 00 00 03 FD FE -> 69 85",
	"FF D6 03 FC 04 00 00 00 00 -> 69 85", "FF D1 03 FD 01 FF -> 69 85",
}

func TestNoWriteLowersTheCounter(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4428")
		b := connected(t, reader, card)
		b.script("00 20 00 00 02 FF FF -> 90 00")
		b.wantUnchanged(card, func() { b.script(lowerCounter...) })
		b.script("00 D6 03 FE 02 12 34 -> 90 00")
		wantEqual(t, "counter and code", string(rig.Peek(b.reader, card).Memory[1021:]), "\xFF\x12\x34")
	})
}

func TestForcedTypeGetsRoundNoRule(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4428")
		b := connected(t, reader, card)
		b.script("00 20 00 00 02 FF FF -> 90 00", force("sle4418"))
		b.wantUnchanged(card, func() { b.script(lowerCounter...) })
		wantEqual(t, "type", b.describe().Type.Name, "sle4428")
	})
	rig.Run(t, "by a detour", func(t *testing.T) {
		// An erased header reads the same on every bus. Forcing a type of another bus, and then one of this bus, must not make the
		// driver forget that the chip has a code.
		card := overwritten(t, "sle4428", "FF FF FF FF")
		b := open(t, rig.Reader(t, "ftdi"), card)
		wantError(t, b.connect(), "no ATR")
		_, err := b.Control(0, control.ForceType, []byte("sle4428"))
		rig.Check(t, err)
		rig.Check(t, b.connect())
		b.script("00 20 00 00 02 FF FF -> 90 00", fmt.Sprintf("FF 4C 02 00 07 %X -> 69 85", "sle4432"), force("sle4418"))
		b.wantUnchanged(card, func() { b.script(lowerCounter...) })

		card = rig.Card(t, "sle4428")
		b = connected(t, "ftdi", card)
		b.script(force("sle4418"), rawLine("A1", "F2 FD 7F", ""), rawLine("A1", "CD FE FF", ""), rawLine("A1", "CD FF FF", ""), rawLine("A1", "F3 FD FF", ""))
		b.wantUnchanged(card, func() { b.script("00 D6 03 FD 01 00 -> 69 82") })
	})
}

func TestOtherCodesCannotTakeTheLastTry(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4442", "sle4428"} {
			for _, dialect := range rig.Dialects {
				card := rig.Card(t, name)
				b := connected(t, reader, card)
				full, right := rig.Peek(b.reader, card).Counter, rig.Peek(b.reader, card).Code
				if command := dialect.Select(card); command != nil {
					rig.Exchange(t, b, command, rig.OK(nil))
				}
				rig.Exchange(t, b, dialect.Verify(right), dialect.Verdict(full, true))
				for counter := full >> 1; counter != 0; counter >>= 1 {
					rig.Exchange(t, b, dialect.Verify(rig.Random(uint64(counter), len(right))), dialect.Verdict(counter, false))
				}
				// The right code must now be refused like any other. Otherwise codes could be tested without spending tries.
				wrong := make([]byte, len(right))
				for _, command := range [][]byte{dialect.Verify(wrong), dialect.Verify(right), rig.Dialects[2].ChangeCode(card, wrong, wrong)} {
					rig.Exchange(t, b, command, rig.Hex("69 85"))
					b.script("FF 4C 02 00 -> 90 00")
				}
				wantEqual(t, "counter", rig.Peek(b.reader, card).Counter, 1)
				rig.Check(t, b.power(ifdhandler.Reset))
				rig.Exchange(t, b, rig.Dialects[2].Verify(right), rig.OK(nil))
				wantEqual(t, "counter", rig.Peek(b.reader, card).Counter, full)
			}
		}
	})
}

func TestLastTryIsKeptForAChangedCode(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		card := rig.Card(t, "sle4442")
		b := connected(t, reader, card)
		b.script("00 24 00 00 06 FF FF FF 01 02 03 -> 90 00", "00 20 00 00 03 FF FF FF -> 63 C2", "00 20 00 00 03 FF FF FF -> 63 C1", "00 20 00 00 03 01 02 03 -> 90 00",
			"00 20 00 00 03 FF FF FF -> 63 C2", "00 20 00 00 03 FF FF FF -> 63 C1", "00 20 00 00 03 FF FF FF -> 69 85")
		wantEqual(t, "counter", rig.Peek(b.reader, card).Counter, 1)

		card = rig.Card(t, "sle4428")
		b = connected(t, reader, card)
		b.script("00 20 00 00 02 FF FF -> 90 00", "00 D6 03 FF 01 12 -> 90 00")
		for tries := 7; tries > 0; tries-- {
			b.script(fmt.Sprintf("00 20 00 00 02 FF FF -> 63 C%d", tries))
		}
		b.script("00 20 00 00 02 FF 12 -> 90 00")
	})
}

func TestSLE4418IsNeverTakenToHaveACode(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, reader string) {
		for _, ending := range []string{"ABC", "\x5A\x00\x00", "\xFF\x00\x00", "\x00\x00\x00"} {
			for _, command := range []string{"00 20 00 00 02 FF FF", "FF 20 00 00 02 00 00", "00 24 00 00 04 00 00 12 34", "FF 21 00 00 04 FF FF 12 34"} {
				card := rig.FilledCard(t, "sle4418", 1)
				copy(card.Chip.Content().Memory[1021:], ending)
				card.Chip.Content().Locked[1020] = true
				b := connected(t, reader, card)
				b.wantUnchanged(card, func() { b.script(force("sle4428"), command+" -> 6A 81") })
				b.script("00 D6 00 40 01 00 -> 90 00")
			}
		}
		card := rig.FilledCard(t, "sle4428", 1)
		clear(card.Chip.Content().Memory[1022:])
		b := connected(t, reader, card)
		b.wantUnchanged(card, func() { b.script("00 20 00 00 02 00 00 -> 90 00") })
	})
}

func TestRefusedTypeKeepsTheSelectedFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connected(t, "ftdi", rig.Card(t, "sle4418")).script("00 A4 00 00 02 2F 01 -> 90 00", fmt.Sprintf("FF 4C 02 00 07 %X -> 69 85", "sle4442"), "00 B0 00 02 02 -> 81 13 90 00")
	})
}
