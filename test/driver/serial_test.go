package driver

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// mooltipass returns an AT88SC102 with the code 12 34, and a key in zone 1 that only the code reveals.
func mooltipass(t rig.T) (card *virtual.Card, key []byte) {
	card, key = rig.Card(t, "at88sc102"), rig.Random(1, 32)
	memory := card.Chip.Content().Memory
	copy(memory[0x02:], []byte{0x36, 0x96})
	copy(memory[0x0A:], []byte{0x12, 0x34})
	memory[0x16] = 0xFD // R1 is clear
	copy(memory[0x18:], key)
	return card, key
}

func TestMooltipassRecoveryScript(t *testing.T) {
	rig.Each(t, []string{"acr38", "acr39"}, func(t *testing.T, name string) {
		card, key := mooltipass(t)
		b := connected(t, name, card)
		b.script("FF A4 00 00 01 09 -> 90 00", "FF B0 00 00 16 -> F0 F0 36 96"+strings.Repeat("FF", 18)+"90 00",
			"FF B0 00 18 20 ->"+strings.Repeat("FF", 32)+"90 00",
			"FF 20 08 0A 02 12 34 -> 90 00", "FF B0 00 0C 02 -> FF FF 90 00", fmt.Sprintf("FF B0 00 18 20 -> %X 90 00", key))
		wantEqual(t, "violations", len(rig.Peek(b.reader, card).Violations), 0)
	})
}

func TestUsedAT88SC102GetsACodeOnlyOnInsistence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, opens := range []bool{false, true} {
			for verify, selects := range map[string]bool{"FF 20 08 0A 02": true, "00 20 00 00 02": false} {
				card, _ := mooltipass(t)
				b := open(t, rig.Reader(t, "acr39", map[bool]doubt.Set{true: {doubt.ACSOpensUsedAT88}}[opens]...), card)
				rig.Check(t, b.connect())
				if selects {
					b.script("FF A4 00 00 01 09 -> 90 00")
				}
				counterAfter := func(code string) byte {
					_, err := b.Transmit(rig.Hex("%s %s", verify, code))
					rig.Check(t, err)
					return rig.Peek(b.reader, card).Memory[0x0C]
				}
				wantEqual(t, "after a wrong code", counterAfter("00 00"), 0xFE)
				b.script(verify + " 12 34 -> 69 85")
				b.script("FF 4C 05 00 -> 90 00")
				wantEqual(t, "after insisting", counterAfter("12 34"), map[bool]byte{false: 0xFC, true: 0xFF}[opens])
			}
		}
	})
}

func TestAT88SC102IsNamedAndOnlyRead(t *testing.T) {
	rig.Each(t, []string{"acr38", "acr39", "acr3901", "ftdi"}, func(t *testing.T, name string) {
		card, _ := mooltipass(t)
		b := connected(t, name, card)
		wantEqual(t, "type", b.describe().Type.Name, "at88sc102")
		b.script("00 B0 00 01 03 -> F0 36 96 90 00", "FF B1 00 00 01 -> 0F 90 00", "00 D6 00 B0 01 00 -> 6A 81", "00 24 00 00 04 12 34 00 00 -> 6A 81")
		wantEqual(t, "bytes programmed", rig.Peek(b.reader, card).Writes, 0)
	})
}

func TestPhoneCardIsReadByItsType(t *testing.T) {
	rig.Each(t, []string{"acr38", "acr39", "acr38-legacy", "ftdi"}, func(t *testing.T, name string) {
		card := rig.Card(t, "sle4436")
		b := connected(t, name, card)
		b.script(force("sle5536"), reads(card.Chip.Content().Memory, 0, 13), reads(card.Chip.Content().Memory, 8, 2), "FF D6 00 0C 01 00 -> 6A 81")
		wantEqual(t, "bytes programmed", rig.Peek(b.reader, card).Writes, 0)
	})
	rig.Run(t, "an SLE4442 is not a phone card", func(t *testing.T) {
		connected(t, "ftdi", rig.Card(t, "sle4442")).script(strings.Replace(force("sle4436"), "90 00", "69 85", 1))
	})
}

// The issuer chooses the first bytes of these cards, so they may happen to look like the header of any bus.
func TestDetectionChangesNoPhoneCardOrAT88SC102(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, name string) {
		b := open(t, rig.Reader(t, name), nil)
		for _, header := range []string{"07 3C 85 92", "A1 2B 10 91", "A2 13 10 91", "92 23 10 91", "82 13 10 84", "FF FF FF FF", ""} {
			card := rig.Card(t, "sle4436")
			if header == "" {
				card = rig.Card(t, "at88sc102")
			}
			memory := card.Chip.Content().Memory
			copy(memory, rig.Hex("%s", header))
			before := slices.Clone(memory)
			b.load(card)
			if b.connect() == nil { // some readers find no card in it
				_, _ = b.Transmit(rig.Hex("FF 4C 01 00 00"))
				_ = b.power(ifdhandler.Reset)
			}
			wantEqual(t, header+" unchanged", bytes.Equal(rig.Peek(b.reader, card).Memory, before), true)
			// On FTDI the driver makes the signals itself. There, no clock pulse at all may follow a bare RST pulse, not even one
			// that is too short to write.
			if phone, ok := card.Chip.(*chip.CounterCard); ok && strings.HasPrefix(name, "ftdi") {
				wantEqual(t, header+" armed pulses", locked(b.reader, func() int { return phone.ArmedPulses }), 0)
			}
		}
	})
}
