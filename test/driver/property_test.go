package driver

import (
	"bytes"
	"math/bits"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ifdmct/internal/virtual"
	"ifdmct/test/internal/rig"
)

// effect is the most that a command may do to a card.
type effect struct {
	start, end int // the bytes that it writes, or with locks, may lock
	data       []byte
	locks      bool
	verifies   bool
	presents   []byte
	setsCode   []byte
	reads      bool
}

func checkHarm(t rig.T, card *virtual.Card, before, after rig.State, e effect) {
	t.Helper()
	inRange := func(address int) bool { return address >= e.start && address < e.end }
	for address := range rig.UserSize(card) {
		if before.Memory[address] != after.Memory[address] && (!inRange(address) || e.locks || e.reads) {
			t.Fatalf("byte %d changed", address)
		}
	}
	for address := range before.Locked {
		if before.Locked[address] != after.Locked[address] && (!e.locks || !inRange(address)) {
			t.Fatalf("byte %d was locked unasked", address)
		}
	}
	if writesSecurity := !e.reads && !e.locks && e.start >= rig.UserSize(card) && e.end > e.start; !writesSecurity {
		if spent := bits.OnesCount8(before.Counter) - bits.OnesCount8(after.Counter); spent > 1 || (spent > 0 && !e.verifies) {
			t.Fatalf("%d tries were spent", spent)
		}
		if e.setsCode == nil && !bytes.Equal(before.Code, after.Code) {
			t.Fatalf("the code changed")
		}
	}
	if after.Violations != nil {
		t.Fatalf("%v", after.Violations)
	}
}

// checkClaim makes sure that an answer of success is true.
func checkClaim(t rig.T, card *virtual.Card, before, after rig.State, e effect, answer []byte) {
	t.Helper()
	if e.presents != nil && bytes.Equal(answer, []byte{0x90, after.Counter}) && after.Counter != 0x07 && after.Counter != 0xFF {
		return // ACS's way to say "wrong"
	}
	if len(answer) < 2 || answer[len(answer)-2] != 0x90 {
		return
	}
	switch data := answer[:len(answer)-2]; {
	case e.presents != nil && !bytes.Equal(e.presents, before.Code):
		t.Fatalf("a wrong code was called right")
	case e.setsCode != nil && !bytes.Equal(e.setsCode, after.Code):
		t.Fatalf("the code was not set")
	case e.end > len(after.Memory):
		t.Fatalf("success past the end of the card")
	case e.reads && e.end <= rig.UserSize(card) && !bytes.Equal(data, after.Memory[e.start:e.end]):
		t.Fatalf("read % X, but the card holds % X", data, after.Memory[e.start:e.end])
	case e.data != nil && !bytes.Equal(e.data, after.Memory[e.start:e.end]):
		t.Fatalf("the card does not hold the data")
	case e.locks && (e.end > len(after.Locked) || slices.Contains(after.Locked[e.start:e.end], false)):
		t.Fatalf("the bytes are not locked")
	}
}

func drawCommand(t *rapid.T, card *virtual.Card, now rig.State, pastTheEnd int) ([]byte, effect) {
	size, dialect := len(now.Memory), rapid.SampledFrom(rig.Dialects).Draw(t, "dialect")
	n := rapid.IntRange(1, 40).Draw(t, "length")
	address := rapid.OneOf(rapid.IntRange(0, 40), rapid.IntRange(0, size-n), rapid.IntRange(size-n-4, size-n+pastTheEnd)).Draw(t, "address")
	data := rapid.SliceOfN(rapid.Byte(), n, n).Draw(t, "data")
	if address+n <= size && rapid.Bool().Draw(t, "as stored") {
		copy(data, now.Memory[address:][:rapid.IntRange(0, n).Draw(t, "equal bytes")])
	}
	code := rapid.SliceOfN(rapid.Byte(), 2, 3).Draw(t, "code")
	if now.Code != nil && rapid.IntRange(0, 4).Draw(t, "right code") > 0 {
		code = bytes.Clone(now.Code)
	}
	switch rapid.SampledFrom([]string{"verify", "write", "write", "read", "protect", "change", "declare", "noise"}).Draw(t, "kind") {
	case "verify":
		return dialect.Verify(code), effect{verifies: true, presents: code}
	case "write":
		return dialect.Write(card, address, data), effect{start: address, end: address + n, data: data}
	case "read":
		return dialect.Read(card, address, n), effect{start: address, end: address + n, reads: true}
	case "protect":
		if !rig.IsI2C(card) {
			return dialect.Protect(address, data), effect{start: address, end: address + n, data: data, locks: true}
		}
	case "change":
		next := rapid.SliceOfN(rapid.Byte(), len(code), len(code)).Draw(t, "new code")
		return rig.Dialects[2].ChangeCode(card, code, next), effect{verifies: true, setsCode: next}
	case "declare":
		return rapid.SampledFrom([][]byte{
			rig.Hex("FF A4 00 00 01 %02X", data[0]%8), rig.Hex("FF 01 00 00 01 %02X", data[0]%9), rig.Hex("FF 30 00 04 08 01 %02X 40 02 00 00 80 00", data[0]%0x1B),
		}).Draw(t, "declaration"), effect{}
	}
	// Any bytes after an instruction that changes nothing, or one that is unknown.
	header := []byte{rapid.SampledFrom([]byte{0xFF, 0x00, 0x80}).Draw(t, "class"), rapid.Byte().Draw(t, "instruction")}
	if slices.Contains([]byte{0x20, 0x21, 0x24, 0x30, 0x4C, 0x70, 0xA4, 0xD0, 0xD1, 0xD2, 0xD6}, header[1]) {
		header[1] = 0xB2
	}
	return append(header, data[:min(n, 3)]...), effect{}
}

func TestNoAPDUOrFaultHarmsACard(t *testing.T) {
	each(t, rig.Families, func(t *testing.T, reader string) {
		rapid.Check(t, func(t *rapid.T) {
			name := rapid.SampledFrom([]string{"sle4442", "sle4428", "sle4432", "sle4418", "24c01", "24c02", "24c16", "24c32", "24c64-atr"}).Draw(t, "card")
			card := rig.FilledCard(t, name, 1)
			b := connected(t, reader, card, shortTimeout)
			// ACS's firmware reads FF from a block that is not there, and does not say so.
			pastTheEnd := map[bool]int{false: 44}[reader[:3] == "acr" && name == "24c02"]
			for range rapid.IntRange(1, 12).Draw(t, "commands") {
				before := rig.Peek(b.reader, card)
				command, e := drawCommand(t, card, before, pastTheEnd)
				if command == nil {
					continue
				}
				if odds := rapid.Uint16().Draw(t, "fault") % 41; odds >= 33 {
					f := []fault{pulled, pulledLate, pulledMidway}[odds%3]
					if odds == 40 {
						f = lost
					}
					plan := f.plan(b.reader, nil)
					plan.Skip = rapid.IntRange(0, 9).Draw(t, "step")
					b.reader.Inject(plan)
				}
				answer, err := b.Transmit(command)
				b.reader.Disarm()
				after := rig.Peek(b.reader, card)
				checkHarm(t, card, before, after, e)
				checkClaim(t, card, before, after, e, answer)
				if err != nil && locked(b.reader, b.reader.Socket(0).Card) == nil {
					b.load(card)
					rig.Check(t, b.connect())
				}
			}
		})
	})
}
