//go:build pcscd

package pcscd

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

// `make test` takes one reader of each family, and a card of each bus.
func TestEveryCardOnEveryReaderWithEveryCommandSet(t *testing.T) {
	rig.Parallel(t)
	cards := rig.ByDepth([]string{"sle4442", "sle4428", "24c16", "24c256"}, rig.MemoryCards(), rig.MemoryCards())
	for _, reader := range rig.ByDepth(rig.Families, rig.MemoryReaders, rig.MemoryReaders) {
		t.Run(reader, func(t *testing.T) {
			if handedOff(t) {
				return
			}
			d, slots := start(t, daemon.Config{}, reader)
			for seed, card := range cards {
				for _, dialect := range rig.Dialects {
					t.Run(card+" "+dialect.Name, func(t *testing.T) { slots[0].RunMemory(t, rig.FilledCard(t, card, uint64(seed)), dialect) })
				}
			}
			d.WantSilence(t)
		})
	}
}

func TestProcessorCardsOnEveryReader(t *testing.T) {
	rig.Parallel(t)
	inBatches(t, rig.ProcessorReaders(), runProcessorCards)
}

func runProcessorCards(t *testing.T, d *rig.Daemon, slots []rig.Slot) {
	for _, slot := range slots {
		t.Run(slot.Model.Name, func(t *testing.T) {
			slot.RunEcho(t)
			slot.Use(t, rig.Card(t, "t1"), func(c pcsc.Card) {
				properties, err := c.Control(0x42330012, nil)
				rig.Check(t, err)
				carries := bytes.HasPrefix(properties, rig.Hex("0A 04 00 00 01 00"))
				if err := rig.Echo(c, false, rig.Random(1, 4000)); (err == nil) != carries || (!carries && !errors.Is(err, pcsc.ErrNotTransacted)) {
					t.Errorf("properties % X, but 4,000 bytes give %v", properties, err)
				}
				if carries {
					rig.Check(t, rig.Echo(c, false, rig.Random(1, 65535)))
				}
			})
		})
	}
	if !bytes.Contains([]byte(d.Log()), []byte("too long for this reader: 4009 bytes, where it takes 261")) {
		t.Error("the log does not give the limit")
	}
}

// Each protocol gets a new card, because after a RAW connection pcscd refuses T=0 until the card is reset. Users have met that
// as "protocol mismatch".
//
// Source: https://github.com/LudovicRousseau/PCSC/issues/49
func TestProtocolsOfAMemoryCard(t *testing.T) {
	if handedOff(t) {
		return
	}
	_, slots := start(t, daemon.Config{}, "acr39")
	slot := slots[0]
	for protocol, want := range map[pcsc.Protocol]error{pcsc.T0: nil, pcsc.Raw: nil, pcsc.T1: pcsc.ErrProtocolMismatch} {
		t.Run(fmt.Sprint("protocol ", protocol), func(t *testing.T) {
			if protocol == pcsc.Raw && !transmitsWithoutProtocol {
				t.Skip("this binding cannot transmit over RAW")
			}
			slot.Load(t, rig.Card(t, "sle4442"))
			c, err := slot.Connect(slot.Name, pcsc.Shared, protocol)
			if !errors.Is(err, want) {
				t.Fatal(err)
			}
			if err == nil {
				rig.Script(t, c, "FF B0 00 00 02 -> A2 13 90 00")
				rig.Check(t, c.Disconnect(pcsc.Leave))
			}
		})
	}
}

func TestSwapIsSeenByAClient(t *testing.T) {
	if handedOff(t) {
		return
	}
	_, slots := start(t, daemon.Config{}, "omnikey3121")
	slot := slots[0]
	for range 20 {
		slot.Use(t, rig.Card(t, "sle4442"), func(c pcsc.Card) {
			events := slot.AwaitCard(t, true).Events()
			slot.Insert(rig.Card(t, "t1"))
			_, err := pcsc.Await(slot.Context, slot.Name, rig.Patience, func(s pcsc.State) bool { return s.Events() >= events+2 })
			rig.Check(t, err)
			if _, err := c.Transmit(rig.Hex("FF B0 00 00 01")); !errors.Is(err, pcsc.ErrRemovedCard) {
				t.Fatalf("the old connection gives %v", err)
			}
		})
	}
}

func TestWaitThatBeganBeforeANewReaderHadAStateSeesItsCard(t *testing.T) {
	if handedOff(t) {
		return
	}
	_, slots := start(t, daemon.Config{}, "omnikey3121")
	slots[0].Load(t, rig.Card(t, "sle4442"))
	context, err := pcsc.EstablishContext()
	rig.Check(t, err)
	const onlyChanged pcsc.State = 2 // SCARD_STATE_CHANGED, with neither empty nor present
	if state, _, err := context.GetStatusChange(slots[0].Name, onlyChanged, 0); err != nil || state&pcsc.Present == 0 {
		t.Errorf("the state is %X: %v", state, err)
	}
	rig.Check(t, context.Release())
}

func TestOrderlyExitPowersCardsDown(t *testing.T) {
	if handedOff(t) {
		return
	}
	d, slots := start(t, daemon.Config{}, "au9540", "ftdi", "au9522")
	for _, slot := range slots {
		slot.Load(t, rig.Card(t, "sle4442"))
	}
	if !d.Stop() {
		t.Fatal("pcscd did not end by itself")
	}
	for _, slot := range slots {
		slot.Do(func() {
			if slot.Socket(0).Active() {
				t.Errorf("%s is still powered", slot.Name)
			}
		})
	}
}

// On SIGTERM, pcscd exits without closing its readers.
func TestSIGTERMPowersCardsDown(t *testing.T) {
	if handedOff(t) {
		return
	}
	d, slots := start(t, daemon.Config{}, rig.Families...)
	for _, slot := range slots {
		slot.Load(t, rig.Card(t, "sle4442"))
		c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.T0)
		rig.Check(t, err)
		rig.Script(t, c, "00 20 00 00 03 FF FF FF -> 90 00")
	}
	d.Terminate(t)
	for _, slot := range slots {
		slot.Do(func() {
			if slot.Socket(0).Active() {
				t.Errorf("%s is still powered", slot.Name)
			}
		})
	}
}
