package driver

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/protocols/processor"
	"ifdmct/protocols/t0"
)

func maxAPDUData(b *testbed) int {
	properties, err := b.Control(b.lun, control.Properties, nil)
	rig.Check(b.t, err)
	return int(binary.LittleEndian.Uint32(properties[2:]))
}

func TestEchoOnEveryReader(t *testing.T) {
	rig.Each(t, rig.ProcessorReaders(), func(t *testing.T, name string) {
		for _, card := range []string{"t0", "t1"} {
			b := connected(t, name, rig.Card(t, card))
			for n := 1; n <= 255; n++ {
				rig.Check(t, b.echo(n))
			}
			if card == "t0" {
				continue
			}
			if shortOnly := name == "au9520" || name == "au9522" || name == "acr3901"; shortOnly {
				wantEqual(t, "dwMaxAPDUDataSize", maxAPDUData(b), 0)
				wantEqual(t, "refused as too long", errors.Is(b.echo(4000), processor.ErrTooLong), true)
			} else {
				wantEqual(t, "dwMaxAPDUDataSize", maxAPDUData(b), 65536)
				rig.Check(t, errors.Join(b.echo(4000), b.echo(65535)))
			}
			rig.Check(t, b.echo(5))
		}
	})
}

func TestT0Cases(t *testing.T) {
	rig.Each(t, []string{"oz776", "gempc-twin", "omnikey3121", "acr38-legacy"}, func(t *testing.T, name string) {
		for _, habits := range []cpu.Habits{{}, {Nulls: 3}, {ByteByByte: true}, {Nulls: 1, ByteByByte: true}} {
			card := rig.Card(t, "t0")
			card.CPU.Habits = habits
			b := connected(t, name, card)
			b.script(
				"80 EE 00 00 -> 90 00",
				"80 EC 00 03 03 -> 00 01 02 90 00",
				"80 EC 00 03 08 -> 6C 03",
				"00 20 00 01 02 12 34 -> 90 00",
				"80 EE 00 00 03 0A 0B 0C 00 -> 61 03",
				"00 C0 00 00 02 -> 0A 0B 61 01",
				"00 C0 00 00 01 -> 0C 90 00",
			)
			answer, err := b.Transmit(rig.Hex("80 EC 01 00 00"))
			rig.Check(t, err)
			wantEqual(t, "bytes for Le = 00", len(answer), 258)
		}
	})
}

func TestT0CommandRunsOnceWhenItIsSentAgainWithTheRightLe(t *testing.T) {
	rig.Each(t, rig.ProcessorReaders(), func(t *testing.T, name string) {
		card, runs := rig.Card(t, "t0"), byte(0)
		card.CPU.Application = func([]byte) []byte {
			runs++
			return []byte{0xAA, runs, 0x90, 0x00}
		}
		connected(t, name, card).script(
			"00 84 00 00 00 -> 6C 02", "00 84 00 00 02 -> AA 01 90 00",
			// The card keeps the answer that it could not send. It gives that answer once, and only if the very next command
			// repeats the first.
			"00 84 00 00 02 -> AA 02 90 00",
			"00 84 00 00 08 -> 6C 02", "00 84 00 01 02 -> AA 04 90 00", "00 84 00 00 02 -> AA 05 90 00",
			"00 84 00 00 08 -> 6C 02", "00 D6 00 00 01 07 -> 61 02", "00 84 00 00 02 -> AA 08 90 00",
		)
	})
}

func TestT0RefusesExtended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "gempc-twin", rig.Card(t, "t0"))
		wantEqual(t, "refused", errors.Is(b.echo(300), t0.ErrExtended), true)
		rig.Check(t, b.echo(3))
	})
}

func TestT0CardLeftWaitingForDataGetsNoFurtherCommand(t *testing.T) {
	rig.Each(t, []string{"gempc-twin", "oz776", "acr38-legacy"}, func(t *testing.T, reader string) {
		b := connected(t, reader, rig.Card(t, "t0"))
		for _, command := range []string{"00 20 00 01 05", "00 A4 00 00 00"} { // the card would take the second command for the PIN
			if answer, err := b.Transmit(rig.Hex("%s", command)); err == nil {
				t.Fatalf("%s got % X", command, answer)
			}
		}
		b.awaitNotices()
		rig.Check(t, b.connect())
		b.script("00 A4 00 00 00 -> 6A 82")
	})
}

func TestChainedAnswerLeavesNoDataInATrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "omnikey3121", rig.Card(t, "t1"))
		_, err := b.Control(0, control.StartCapture, nil)
		rig.Check(t, err)
		answer, err := b.Transmit(rig.Hex("80 EC 02 00 00 00 00"))
		rig.Check(t, err)
		capture, err := b.Control(0, control.EndCapture, nil)
		rig.Check(t, err)
		wantEqual(t, "the answer is there, masked", bytes.Count(capture, []byte("*")) >= 512, true)
		const firstPiece = 261
		wantEqual(t, "the end of its first piece shows", bytes.Contains(capture, append([]byte("**"), answer[firstPiece-2:firstPiece]...)), false)
	})
}

func TestT1Variants(t *testing.T) {
	cards := map[string]func(*cpu.Card){
		"CRC":           func(c *cpu.Card) { c.ATR = withTCK("3B 90 13 81 71 FE 45 01") },
		"IFSC 16":       func(c *cpu.Card) { c.ATR = withTCK("3B 80 81 11 10") },
		"inverse":       func(c *cpu.Card) { c.ATR = withTCK("3F 90 94 01") },
		"WTX":           func(c *cpu.Card) { c.WTX = 3 },
		"new IFSC":      func(c *cpu.Card) { c.AsksIFSC = 20 },
		"T=0 first":     func(c *cpu.Card) { c.ATR = withTCK("3B 90 95 80 01") },
		"specific mode": func(c *cpu.Card) { c.ATR = withTCK("3B 90 11 91 01 31 FE 45") },
	}
	rig.Each(t, []string{"oz776", "gempc-twin", "scr3310", "omnikey3121", "acr38-legacy"}, func(t *testing.T, name string) {
		for variant, change := range cards {
			if name == "oz776" && variant == "T=0 first" {
				continue // this reader cannot switch a card to its second protocol
			}
			card := rig.Card(t, "t1")
			change(card.CPU)
			b := connected(t, name, card)
			if err := errors.Join(b.echo(600), b.echo(600)); err != nil || b.protocol != ifdhandler.T1 {
				t.Errorf("%s: T=%d, %v", variant, b.protocol, err)
			}
		}
	})
}

func TestCardWithoutIFSRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "t1")
		card.CPU.IgnoresIFS = true
		rig.Check(t, connected(t, "gempc-twin", card).echo(200))
	})
}

func TestSpeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			reader string
			ta1    byte
			habits cpu.Habits
			want   cpu.Speed
		}{
			{reader: "gempc-twin", ta1: 0x96, habits: cpu.Habits{}, want: 0x96},
			{reader: "gempc-twin", ta1: 0x17, habits: cpu.Habits{}, want: 0x17},
			{reader: "scr3310", ta1: 0x17, habits: cpu.Habits{}, want: 0x16}, // above its maximum
			{reader: "scr3310", ta1: 0x97, habits: cpu.Habits{}, want: 0x96},
			{reader: "au9540", ta1: 0x96, habits: cpu.Habits{}, want: 0x95}, // the fastest power of two under the quirk's cap
			{reader: "ak9563", ta1: 0x97, habits: cpu.Habits{}, want: 0x96},
			{reader: "scr3310", ta1: 0x18, habits: cpu.Habits{}, want: 0x18},
			{reader: "scr3310", ta1: 0x18, habits: cpu.Habits{DeclinesOdd: true}, want: 0x14},
			{reader: "oz776", ta1: 0x96, habits: cpu.Habits{}, want: 0x11},      // no PPS
			{reader: "gempc-twin", ta1: 0x91, habits: cpu.Habits{}, want: 0x11}, // slower than the default
			{reader: "gempc-twin", ta1: 0x7F, habits: cpu.Habits{}, want: 0x11}, // reserved
			{reader: "acr38-legacy", ta1: 0x96, habits: cpu.Habits{}, want: 0x95},
			{reader: "acr38-legacy", ta1: 0x16, habits: cpu.Habits{}, want: 0x18},
			{reader: "acr38-legacy", ta1: 0x16, habits: cpu.Habits{DeclinesOdd: true}, want: 0x14},
			{reader: "gempc-twin", ta1: 0x96, habits: cpu.Habits{IgnoresPPS: true}, want: 0x11},
		} {
			card := rig.CardWithATR(t, withTCK("3B 90 %02X 01", c.ta1))
			card.CPU.Habits = c.habits
			b := connected(t, c.reader, card)
			rig.Check(t, b.echo(10))
			if got := locked(b.reader, card.CPU.Speed); got != c.want {
				t.Errorf("%s, TA1 %02X: speed %02X, want %02X", c.reader, c.ta1, got, c.want)
			}
		}
	})
}

func TestSpecificModeOutOfReach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.CardWithATR(t, withTCK("3B 90 17 11 01"))
		b := open(t, rig.Reader(t, "scr3310"), card)
		wantEqual(t, "refused for its speed", errors.Is(b.connect(), processor.ErrSpeed), true)

		card = rig.CardWithATR(t, withTCK("3B 90 17 11 01"))
		card.CPU.WarmATR = withTCK("3B 90 17 01")
		b.load(card)
		rig.Check(t, errors.Join(b.connect(), b.echo(9)))
		wantEqual(t, "the ATR is the warm one", bytes.Equal(b.atr, card.CPU.WarmATR), true)
	})
}

func TestVoltageClass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			atr        []byte
			only, want byte
		}{
			{atr: withTCK("3B 80 81 1F 07"), only: 0, want: 1},
			{atr: withTCK("3B 80 81 1F 06"), only: 0, want: 2}, // the card answers at 5 V, but its ATR does not list that class
			{atr: withTCK("3B 80 81 1F 04"), only: 0, want: 4},
			{atr: withTCK("3B 80 01"), only: 4, want: 4},
			{atr: withTCK("3B 80 81 1F 02"), only: 1, want: 1}, // the ATR lists a class at which the card is mute
		} {
			card := rig.CardWithATR(t, c.atr)
			card.CPU.Only = c.only
			b := connected(t, "gempc-twin", card)
			rig.Check(t, b.echo(4))
			wantEqual(t, "class", locked(b.reader, func() byte { return card.CPU.Class }), c.want)
		}
	})
}

func TestResetIsWarmAndPowerUpCold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "t1")
		b := connected(t, "gempc-twin", card)
		rig.Check(t, errors.Join(b.power(ifdhandler.Reset), b.echo(3), b.power(ifdhandler.PowerUp), b.echo(3)))
		wantEqual(t, "warm resets", locked(b.reader, func() int { return card.CPU.WarmResets }), 1)
		rig.Check(t, b.power(ifdhandler.PowerDown))
		wantEqual(t, "unpowered", errors.Is(b.echo(3), processor.ErrDeactivated), true)
		rig.Check(t, errors.Join(b.power(ifdhandler.Reset), b.echo(3)))
	})
}

func TestRawProtocolUsesTheCards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), rig.Card(t, "t1"))
		rig.Check(t, b.power(ifdhandler.PowerUp))
		b.protocol = ifdhandler.Raw
		rig.Check(t, b.echo(7))
	})
}

func TestProcessorCardShapedLikeAMemoryCard(t *testing.T) {
	rig.Each(t, []string{"omnikey3121", "acr38", "acr39"}, func(t *testing.T, name string) {
		rig.Check(t, connected(t, name, rig.CardWithATR(t, rig.Hex("3B 04 07 3C 85 92"))).echo(5))
	})
}

func TestReaderThatStartsInEMVMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "gempc-twin")
		model.Product, model.Flaws.StartsInEMV = 0x4433, true
		b := open(t, virtual.NewReader(model), rig.Card(t, "t1"))
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
	})
}

func TestReaderWithoutClosingEmptyPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "omnikey3121")
		model.Flaws.NoEmptyPacket = true
		b := open(t, virtual.NewReader(model), rig.Card(t, "t1"))
		rig.Check(t, errors.Join(b.connect(), b.echo(52), b.echo(116), b.echo(52), b.echo(300)))
	})
}

func TestAttributesAndFeatures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "gempc-twin", rig.Card(t, "t1"))
		for tag, want := range map[uint32][]byte{
			0x0303: b.atr, 0x00090303: b.atr, 0x00090300: {2}, 0x00090301: {1}, 0x0FAE: {1}, 0x0FAD: {1}, 0x0FAC: {1}, 0x0FAF: {255},
			0x00010100: []byte("Gemalto\x00"), 0x00010103: {},
			0x00010102: binary.NativeEndian.AppendUint32(nil, 0x0200<<16), 0x0007A007: binary.NativeEndian.AppendUint32(nil, 261),
		} {
			if got, err := b.Attribute(0, tag); err != nil || !bytes.Equal(got, want) {
				t.Errorf("tag %X: % X, %v; want % X", tag, got, err, want)
			}
		}
		for _, tag := range []uint32{0x0FB1, 0x7FFF0003} { // the driver never says that its thread may be killed, and pcscd itself supplies the reader's name
			_, err := b.Attribute(0, tag)
			wantEqual(t, "unknown", errors.Is(err, ifdhandler.ErrUnknownTag), true)
		}
		for code, want := range map[uint32]string{
			0x42000D48: "12 04 42330012", 0x313520: "12 04 42330012", 0x4233000A: "00 00 07 00",
			0x42330012: fmt.Sprintf("0A 04 00000100  0B 02 E608  0C 02 3734  01 02 0000  03 01 00  09 01 00  08 11 %X", b.reader.Model.Version),
		} {
			if got, err := b.Control(0, code, nil); err != nil || !bytes.Equal(got, rig.Hex("%s", want)) {
				t.Errorf("control %X: % X, %v; want %s", code, got, err, want)
			}
		}
	})
}

func TestEscapesNeedTheSetting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		version := rig.Hex("40 C7 00 00 00 00 00 00")
		b := open(t, rig.Reader(t, "ak9563"), nil)
		sent := record(b.reader)
		_, err := b.Control(0, control.Escape, version)
		wantEqual(t, "refused and not sent", errors.Is(err, ifdhandler.ErrUnsupported) && len(sent()) == 0, true)

		b = open(t, rig.Reader(t, "ak9563"), nil, "IFDMCT_ESCAPES=yes")
		answer, err := b.Control(0, control.Escape, version)
		features, _ := b.Control(0, control.Features, nil)
		wantEqual(t, "passed on and announced", err == nil && len(answer) == 8 && slices.Contains(features, 0x13), true)
	})
}
