package driver

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/cpu"
)

// `make test` takes one reader of each family, with all its doubts on.
func TestDoubts(t *testing.T) {
	all := virtual.ModelNames()
	rig.ByDepth(func() {
		underDoubts(t, rig.Families, false, rig.Fullest)
	}, func() {
		underDoubts(t, all, true, rig.Singles)
		underDoubts(t, all, true, rig.Fullest)
		underDoubts(t, all, false, func(reader string) []doubt.Set { return []doubt.Set{rig.Mix(reader, 1), rig.Mix(reader, 2)} })
	}, func() {
		underDoubts(t, all, false, eachPairOnce())
	})()
}

// underDoubts tests each reader with the processor cards and the memory cards, under each set of doubts that choose returns
// for the reader.
func underDoubts(t *testing.T, readers []string, allDialects bool, choose func(reader string) []doubt.Set) {
	for _, reader := range readers {
		for seed, doubts := range choose(reader) {
			rig.Run(t, fmt.Sprint(reader, doubts), func(t *testing.T) {
				if slices.Contains(rig.ProcessorReaders(), reader) {
					runProcessorCards(t, rig.Reader(t, reader, doubts...))
				}
				if slices.Contains(rig.MemoryReaders, reader) {
					runMemoryCards(t, rig.Reader(t, reader, doubts...), seed, allDialects)
				}
			})
		}
	}
}

// eachPairOnce returns a function that gives each pair of doubts only to the first reader that has both of them.
func eachPairOnce() func(reader string) []doubt.Set {
	done := map[string]bool{}
	return func(reader string) []doubt.Set {
		return slices.DeleteFunc(rig.Pairs(reader), func(pair doubt.Set) bool {
			key := fmt.Sprint(pair)
			defer func() { done[key] = true }()
			return done[key]
		})
	}
}

// runProcessorCards tests several processor cards. The first is already inserted when the reader is opened.
func runProcessorCards(t *testing.T, reader *virtual.Reader) {
	b := open(t, reader, rig.Card(t, "t1"))
	// TA1 97 is too fast for most readers, so the driver must choose a speed below it.
	for i, card := range []*virtual.Card{nil, rig.Card(t, "t0"), rig.CardWithATR(t, rig.Hex("3B 10 97")), rig.CardWithATR(t, rig.Hex("3B 10 18"))} {
		if card != nil {
			b.load(card)
		}
		rig.Check(t, b.connect())
		b.awaitNotices()
		wantEqual(t, "present", b.present(), true)
		for _, n := range []int{1, 48, 52, 255} {
			rig.Check(t, b.echo(n))
		}
		// The driver may report a wrong speed in only one case: the card has declined the speed in its own ATR, and the
		// reader hides that.
		if i != 3 || !reader.Model.Doubts.Has(doubt.EchoesParameters) {
			b.wantTrueSpeed(i != 3)
		}
	}
	rig.Check(t, b.Close(0))
}

// wantTrueSpeed checks that the driver reports the bit rate that the card really uses. If fast is set, it also checks that this is
// above the default rate.
func (b *testbed) wantTrueSpeed(fast bool) {
	b.t.Helper()
	answer, err := b.Control(b.lun, control.Describe, nil)
	rig.Check(b.t, err)
	f, d := locked(b.reader, func() cpu.Speed { return b.reader.Socket(0).Card().CPU.Speed() }).Factors()
	clock := 4000
	if descriptor := b.reader.Model.Class.Descriptor; descriptor != nil {
		clock = int(binary.LittleEndian.Uint32(descriptor[10:]))
	}
	wantEqual(b.t, "reported speed", control.ParseFacts(answer)[control.FactSpeed], strconv.Itoa(clock*1000*d/f))
	if fast && d == 1 && b.reader.Model.Name != "oz776" {
		b.t.Fatalf("the card runs at the default speed")
	}
}

func runMemoryCards(t *testing.T, reader *virtual.Reader, seed int, allDialects bool) {
	b := open(t, reader, nil)
	first := rig.Card(t, "sle4442")
	b.load(first)
	wantEqual(t, "contacts live before a power-up", locked(reader, reader.Socket(0).Active), false)
	rig.Check(t, b.connect())
	b.awaitNotices()
	// A cold reset closes the card, and a 52-byte read makes an answer of exactly one packet.
	b.script("FF 20 00 00 03 FF FF FF -> 90 00", "FF 20 00 00 03 01 02 03 -> 63 C2", "FF 20 00 00 03 FF FF FF -> 90 00")
	rig.Check(t, b.power(ifdhandler.Reset))
	b.script("FF B1 00 00 04 -> 07 00 00 00 90 00", reads(first.Chip.Content().Memory, 0, 52), reads(first.Chip.Content().Memory, 0, 48))

	b.load(rig.Card(t, "sle4428"))
	rig.Check(t, b.connect())
	b.script(fmt.Sprintf("FF B2 00 00 20 -> %s 90 00", strings.Repeat("FF", 32)))

	for i, name := range rig.MemoryCards() {
		for j, dialect := range rig.Dialects {
			if allDialects || j == (seed+i)%len(rig.Dialects) {
				b.runMemory(rig.FilledCard(t, name, uint64(i)), dialect)
			}
		}
	}
}

func TestAnswerOfWholePacketsNeedsNoTimeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "acr38", doubt.ACR38NoEmptyPacket), rig.Card(t, "t0"))
		promptly(t, func() { rig.Check(t, errors.Join(b.connect(), b.echo(52), b.echo(116))) })
	})
}
