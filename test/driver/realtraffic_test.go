package driver

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

// This file checks the driver and the virtual readers against what real readers have been seen to do.

// The exchange is that of a PC Twin under libccid, as published in the repository Amperstrand/ccid-firmware-rs (a714794).
// The sequence numbers are zeroed.
func TestPCTwinIsSentWhatLibccidSendsIt(t *testing.T) {
	want := []string{
		"62 00000000 00 00 01 00 00 -> 80 14000000 00 00 00 00 00  3B FA 18 00 00 81 31 FE 45 4A 54 61 78 43 6F 72 65 56 31 B2",
		"6F 04000000 00 00 00 00 00  FF 11 18 F6 -> 80 04000000 00 00 00 00 00  FF 11 18 F6",
		"61 07000000 00 00 01 00 00  18 10 00 45 00 FE 00 -> 82 07000000 00 00 00 00 01  18 10 00 45 00 FE 00",
		"6F 05000000 00 00 00 00 00  00 C1 01 FE 3E -> 80 05000000 00 00 00 00 00  00 E1 01 FE 1E",
		"6F 0C000000 00 00 00 00 00  00 00 08 A0 00 00 00 62 01 01 00 CA -> 80 06000000 00 00 00 00 00  00 00 02 67 00 65",
		"63 00000000 00 00 00 00 00 -> 81 00000000 00 00 01 00 00",
	}
	synctest.Test(t, func(t *testing.T) {
		card := rig.CardWithATR(t, rig.Hex("3B FA 18 00 00 81 31 FE 45 4A 54 61 78 43 6F 72 65 56 31 B2"))
		card.CPU.Application = func([]byte) []byte { return rig.Hex("67 00") }
		b := open(t, rig.Reader(t, "gempc-twin"), card)
		sent := record(b.reader)
		var answers [][]byte
		b.reader.Inject(usbip.Plan{Again: 100, Rewrite: func(answer []byte) []byte {
			answers = append(answers, slices.Clone(answer))
			return answer
		}})
		rig.Check(t, b.connect())
		b.script("A0 00 00 00 62 01 01 00 -> 67 00")
		rig.Check(t, b.power(ifdhandler.PowerDown))

		const sequence = 6
		for i, command := range sent() {
			if isStatusQuery(command) {
				continue // the capture leaves those out
			}
			if len(want) == 0 {
				t.Fatalf("% X follows the end", command)
			}
			wantCommand, wantAnswer, _ := strings.Cut(want[0], "->")
			command[sequence], answers[i][sequence], want = 0, 0, want[1:]
			rig.WantBytes(t, "our command", command, rig.Hex("%s", wantCommand))
			rig.WantBytes(t, "the virtual reader's answer", answers[i], rig.Hex("%s", wantAnswer))
		}
		wantEqual(t, "exchanges that are missing", len(want), 0)
	})
}

func TestPCTwinRefusesAsTheRealOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), rig.Card(t, "mute"), "IFDMCT_ESCAPES=yes")
		_, err := b.Control(0, control.Escape, []byte{0x6A})
		wantError(t, err, "CCID error 0A")
		before := b.reader.Stats()
		wantError(t, b.connect(), "CCID error FE")
		wantEqual(t, "time for three voltages", b.reader.Stats().Since(before).Wire, 3*55*time.Millisecond)
	})
}

func TestAU9540HasItsSmallPackets(t *testing.T) {
	d := rig.Reader(t, "au9540").Descriptors
	wantEqual(t, "packet sizes", fmt.Sprint(d.ControlSize, d.Interfaces[0].Endpoints), "8 [{2 16 false} {131 16 false} {129 4 true}]")
}

// This reader's packets have 16 bytes, so one message length in 16 ends with a full packet.
func TestAU9540CarriesEveryLength(t *testing.T) {
	rig.Each(t, []string{"t0", "t1"}, func(t *testing.T, card string) {
		b := connected(t, "au9540", rig.Card(t, card))
		for n := 1; n <= 255; n++ {
			promptly(t, func() { rig.Check(t, b.echo(n)) })
		}
	})
}

func TestAU9560DropsACardThatRefusesASpeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.CardWithATR(t, rig.Hex("3B 10 18"))
		card.CPU.DeclinesOdd = true
		b := open(t, rig.Reader(t, "au9540"), card)
		var refusal []byte
		b.reader.Inject(usbip.Plan{Only: isKind(powerOffCommand), Before: func() {
			refusal = fmt.Append(nil, "active: ", b.reader.Socket(0).Active())
		}})
		began := time.Now()
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
		wantEqual(t, "after the refusal", string(refusal), "active: false")
		wantEqual(t, "time", time.Since(began).Round(100*time.Millisecond), 2300*time.Millisecond)
		wantEqual(t, "present", b.present(), true)
		b.wantTrueSpeed(true)
	})
}

func TestOmnikeyTellsOfItselfWhateverTheCard(t *testing.T) {
	rig.Each(t, []string{"t1", "sle4442", "sle4428", "24c16"}, func(t *testing.T, card string) {
		connected(t, "omnikey3121", rig.Card(t, card)).script(
			"FF 70 07 6B 08 A2 06 A0 04 A0 02 83 00 00 -> BD 0A 83 08 41 56 69 61 74 6F 52 00 90 00",
			"FF 70 07 6B 08 A2 06 A0 04 A0 02 85 00 00 -> BD 05 85 03 01 03 01 90 00")
	})
}

func TestOmnikeyGivesRawRepliesInTheFormOfItsFirmware(t *testing.T) {
	for _, c := range []struct {
		reader string
		doubts []doubt.Name
		flat   bool
	}{
		{reader: "omnikey5422", flat: true},
		{reader: "omnikey3121"},
		{reader: "omnikey3121", doubts: []doubt.Name{doubt.OmnikeyFlatReplies}, flat: true},
		{reader: "omnikey6121", doubts: []doubt.Name{doubt.OmnikeyNestedReplies}},
	} {
		rig.Run(t, fmt.Sprint(c.reader, c.doubts), func(t *testing.T) {
			for _, line := range [][4]string{
				{"sle4442", "A0", "31 00 00", "07 00 00 00"}, {"sle4432", "A0", "38 40 55", ""},
				{"sle4418", "A1", "0E 00 00", "92"}, {"24c02", "A2", "02 02 A0 10 00 CA FE", ""},
			} {
				exchange := rawLine(line[1], line[2], line[3])
				if command, _, _ := strings.Cut(exchange, "->"); c.flat {
					exchange = fmt.Sprintf("%s-> 9D %02X %s 90 00", command, len(rig.Hex("%s", line[3])), line[3])
				}
				b := open(t, rig.Reader(t, c.reader, c.doubts...), rig.Card(t, line[0]))
				rig.Check(t, b.connect())
				b.script(exchange)
			}
		})
	}
}

func TestSCR331WithOldFirmwareIsLeftToLibccid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "scr3310")
		model.Product, model.Release = 0xE001, 0x0515
		b := newTestbed(t, virtual.NewReader(model))
		wantError(t, b.Open(0, b.name), "left to libccid")
		model.Release++
		open(t, virtual.NewReader(model), nil)
	})
}
