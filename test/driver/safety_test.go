package driver

// These tests hold promises of docs/safety.md. They judge by the chip, the status words and the recorded bytes.

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"path/filepath"
	"slices"
	"testing"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
)

func TestSelectingOrDetectingACardAgainDoesNotFreeItsLastTry(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for _, command := range []string{"FF A4 00 00 01 06", "00 A4 00 00 02 3F 00", "FF 4C 02 00", fmt.Sprintf("FF 4C 02 00 07 %X", "sle4442"), "FF 4C 04 00 00"} {
			card := rig.Card(t, "sle4442")
			b := connected(t, reader, card)
			b.script("00 20 00 00 03 FF FF FF -> 90 00", "00 20 00 00 03 01 02 03 -> 63 C2", "00 20 00 00 03 01 02 04 -> 63 C1")
			answer, err := b.Transmit(rig.Hex("%s", command))
			if err != nil || !bytes.HasSuffix(answer, rig.OK(nil)) {
				t.Fatalf("%s gets % X, %v", command, answer, err)
			}
			b.script("00 20 00 00 03 01 02 05 -> 69 85")
			wantEqual(t, "the counter after "+command, rig.Peek(b.reader, card).Counter, 1)
			rig.Check(t, b.Close(0))
		}
	})
}

func TestPermissionToChangeTheHeaderEndsWithAReset(t *testing.T) {
	rig.Each(t, []string{"sle4432", "24c16-atr"}, func(t *testing.T, name string) {
		for _, action := range []ifdhandler.Action{ifdhandler.Reset, ifdhandler.PowerUp} {
			card := rig.Card(t, name)
			b := connected(t, "acr39", card)
			b.script("FF 4C 03 00 -> 90 00")
			rig.Check(t, b.power(action))
			b.wantUnchanged(card, func() { b.script("00 D6 00 03 01 00 -> 69 85") })
			rig.Check(t, b.Close(0))
		}
	})
}

func TestProtectionThatTheChipIgnoresIsNoSuccess(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4442", "sle4428"} {
			card := rig.Card(t, name)
			b := connected(t, reader, card)
			rig.Exchange(t, b, rig.Dialects[2].Verify(rig.Peek(b.reader, card).Code), rig.OK(nil))
			// The chip loses its power for a moment, and so closes without the driver's knowing.
			b.reader.Do(func() { card.Chip.Drive(b.reader.Now(), chip.Pins{}) })
			b.script("FF D1 00 1B 01 FF -> 65 81")
			wantEqual(t, "the byte is protected", rig.Peek(b.reader, card).Locked[0x1B], false)
			rig.Check(t, b.Close(0))
		}
	})
}

// The chip takes the wrong code, and its contact then breaks for a moment. A second attempt would cost a second try.
func TestVerifyThatFailsIsNotRepeated(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		failures := 0
		for steps := 1; steps <= 12; steps++ {
			card := rig.Card(t, "sle4442")
			b := connected(t, reader, card)
			b.reader.Do(func() {
				store := card.Chip.Content()
				store.OnWrite = func(int) {
					store.OnWrite = nil
					rig.Flawed(t, card, fmt.Sprint("contact-closes=", steps))
				}
			})
			answer, err := b.Transmit(rig.Hex("00 20 00 00 03 01 02 03"))
			if err != nil || !bytes.Equal(answer, rig.Hex("63 C2")) {
				failures++
			}
			wantEqual(t, fmt.Sprintf("tries left after a break of %d steps", steps), bits.OnesCount8(rig.Peek(b.reader, card).Counter), 2)
			rig.Check(t, b.Close(0))
		}
		if failures == 0 {
			t.Error("no verify has failed")
		}
	})
}

// transfersIn returns the data of each USB transfer in a pcapng file, without its time and its number.
func transfersIn(recording []byte) (transfers [][]byte) {
	const packetBlock, blockHeader, usbmonHeader = 6, 28, 64
	le := binary.LittleEndian
	for rest := recording; len(rest) > 0; rest = rest[le.Uint32(rest[4:]):] {
		if le.Uint32(rest) != packetBlock {
			continue
		}
		if data := rest[blockHeader:][usbmonHeader:le.Uint32(rest[20:])]; len(data) > 0 {
			transfers = append(transfers, data)
		}
	}
	return transfers
}

// recordUseOfCodes sets, presents and reads codes with every command set. It returns the trace file and the trace in memory.
func recordUseOfCodes(t *testing.T, reader, name string, seed uint64) (file, inMemory [][]byte) {
	path, card := filepath.Join(t.TempDir(), "trace.pcapng"), rig.Card(t, name)
	b := connected(t, reader, card, "IFDMCT_TRACE="+path, "IFDMCT_TRACE_DATA=yes")
	_, err := b.Control(0, control.StartCapture, nil)
	rig.Check(t, err)
	code := rig.Peek(b.reader, card).Code
	full := rig.Peek(b.reader, card).Counter
	reads := []string{"FF B1 00 00 00", "FF 70 07 6B 07 A6 05 A0 03 31 00 00 00"}
	if name == "sle4428" {
		reads = []string{"FF B1 00 00 00", "FF B0 03 FC 04", "00 B0 03 FF 01", "FF 70 07 6B 07 A6 05 A1 03 CE FE 00 00"}
	}
	for i, dialect := range rig.Dialects {
		next, wrong := rig.Random(seed+uint64(i), len(code)), rig.Random(seed+10, len(code))
		rig.Exchange(t, b, rig.Dialects[2].Verify(wrong), rig.Dialects[2].Verdict(full>>1, false))
		rig.Exchange(t, b, dialect.Verify(code), rig.OK(nil))
		rig.Exchange(t, b, dialect.ChangeCode(card, code, next), rig.OK(nil))
		code = next
		for _, command := range reads {
			_, err := b.Transmit(rig.Hex("%s", command))
			rig.Check(t, err)
		}
	}
	capture, err := b.Control(0, control.EndCapture, nil)
	rig.Check(t, err)
	rig.Check(t, b.Close(0))
	return transfersIn(rig.ReadFile(t, path)), transfersIn(capture)
}

// Readers send a code a byte at a time, or as a waveform, so a search for its bytes would prove little.
// Instead, two sessions that differ only in their codes must leave the same data in the trace.
func TestTraceIsTheSameWhateverTheCodes(t *testing.T) {
	rig.Each(t, rig.Families, func(t *testing.T, reader string) {
		for _, name := range []string{"sle4442", "sle4428"} {
			file, inMemory := recordUseOfCodes(t, reader, name, 100)
			otherFile, otherInMemory := recordUseOfCodes(t, reader, name, 200)
			for what, pair := range map[string][2][][]byte{"trace file": {file, otherFile}, "trace in memory": {inMemory, otherInMemory}} {
				if len(pair[0]) < 8 || !slices.EqualFunc(pair[0], pair[1], bytes.Equal) {
					t.Errorf("%s: the %s is nearly empty, or depends on the codes (%d and %d transfers)", name, what, len(pair[0]), len(pair[1]))
				}
			}
		}
	})
}
