package main

import (
	"errors"
	"testing"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

// neighbour is another program, which resets the card before some of the tool's calls. pcscd allows that even during the tool's
// transaction, if the other program disconnects just as the transaction begins.
type neighbour struct {
	pcsc.Context
	t      *testing.T
	name   string
	calls  int
	resets func(call int) bool
}

func (d *desk) addNeighbour(resets func(call int) bool) *neighbour {
	n := &neighbour{Context: d.slot.Context, t: d.t, name: d.slot.Name, resets: resets}
	d.pcscd = func() (pcsc.Context, error) { return n, nil }
	return n
}

func (n *neighbour) act() {
	n.calls++
	if n.resets(n.calls) {
		c, err := n.Context.Connect(n.name, pcsc.Shared, pcsc.AnyProtocol)
		rig.Check(n.t, err)
		rig.Check(n.t, c.Disconnect(pcsc.Reset))
	}
}

func (n *neighbour) Connect(reader string, mode pcsc.ShareMode, protocols pcsc.Protocol) (pcsc.Card, error) {
	c, err := n.Context.Connect(reader, mode, protocols)
	if err != nil {
		return nil, err
	}
	return disturbedCard{Card: c, neighbour: n}, nil
}

type disturbedCard struct {
	pcsc.Card
	neighbour *neighbour
}

func (c disturbedCard) BeginTransaction() error {
	c.neighbour.act()
	return c.Card.BeginTransaction()
}

func (c disturbedCard) Control(code uint32, input []byte) ([]byte, error) {
	c.neighbour.act()
	return c.Card.Control(code, input)
}

func (c disturbedCard) Transmit(command []byte) ([]byte, error) {
	c.neighbour.act()
	return c.Card.Transmit(command)
}

// Source: https://github.com/OpenSC/OpenSC/issues/1328
func TestResetByAnotherProgramAtEveryCall(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		const write = "write --text Hello --code FFFFFF"
		for job, says := range map[string]string{"info": "sle4442", "read -f hex": "A2 13", "backup -": "A213", write: "Wrote 5 bytes"} {
			for at := 1; ; at++ {
				peek := d.loadBlank("sle4442")
				time.Sleep(time.Duration(at%2) * time.Minute) // pcscd powers an unused card down
				n := d.addNeighbour(func(call int) bool { return call == at })
				d.mct("%s", job).Want(0, says)
				if state := peek(); job == write {
					rig.WantBytes(t, "the text", state.Memory[0x20:0x26], []byte("Hello\xFF"))
					rig.WantBytes(t, "the counter", state.Security[:1], []byte{7})
				}
				if n.calls < at {
					break
				}
			}
		}
	})
}

func TestProgramThatAlwaysResetsEndsTheJob(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(_ *testing.T, d *desk) {
		d.loadBlank("sle4442")
		n := d.addNeighbour(func(int) bool { return true })
		d.mct("read").Want(3, "Close other programs")
		n.resets = func(int) bool { return false }
		d.mct("read").Want(0)
	})
}

func TestResetAfterAChangeIsReported(t *testing.T) {
	onModel(t, rig.Reader(t, "omnikey3121"), func(t *testing.T, d *desk) {
		card := rig.Card(t, "sle4442")
		peek := d.load(card)
		once := true
		d.addNeighbour(func(int) (now bool) {
			now = once && peek().Memory[0x80] != 0xFF
			once = once && !now
			return now
		})
		const write = "write --text Hello --offset 0x7E --code FFFFFF"
		d.mct(write).Want(3, "another program has reset the card", "0x80-0x82 has been written", "Running this again")
		d.mct(write).Want(0)
		rig.WantBytes(t, "the text", peek().Memory[0x7E:0x84], []byte("Hello\xFF"))
	})
}

func TestCardIsResetUnlessItIsClosedAndHasOnlyBeenRead(t *testing.T) {
	on(t, "au9540", func(t *testing.T, d *desk) {
		d.loadBlank("sle4442")
		// The other program stays connected after its script. Otherwise pcscd might power the card down, which would close it.
		resets := func(command string, script ...string) bool {
			t.Helper()
			other, err := d.slot.Connect(d.slot.Name, pcsc.Shared, pcsc.AnyProtocol)
			rig.Check(t, err)
			rig.Script(t, other, script...)
			d.mct("%s", command).Want(0)
			_, err = other.Status()
			rig.Check(t, other.Disconnect(pcsc.Leave))
			return errors.Is(err, pcsc.ErrResetCard)
		}
		for command, want := range map[string]bool{
			"read": false, "info": false, "backup --force card.json": false,
			"read --code FFFFFF": true, "read --type auto": true, "write --text A --code FFFFFF": true,
		} {
			if got := resets(command); got != want {
				t.Errorf("mct %s resets the card: %t", command, got)
			}
		}
		if !resets("read", "00 20 00 00 03 FF FF FF -> 90 00") {
			t.Error("a card that another program has left open stays open")
		}
		d.load(rig.Card(t, "sle4442"))
		if !resets("read", "FF 70 07 6B 07 A6 05 A0 03 33 01 FF 00 -> BD 02 A0 00 90 00") {
			t.Error("a card that raw commands may have opened is not reset")
		}
	})
}
