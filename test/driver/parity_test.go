package driver

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
)

// This file checks that the driver does what users of libccid and acsccid rely on. test/usb compares it with those
// drivers themselves.

func lastOf(messages [][]byte, kind byte) []byte {
	for _, m := range slices.Backward(messages) {
		if m[0] == kind {
			return m
		}
	}
	return nil
}

func TestMalformedAPDUReachesAT0Card(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "gempc-twin", rig.Card(t, "t0"))
		b.script("00 CA 01 00 00 00 -> 6D 00")
		rig.Check(t, b.echo(5))
	})
}

func TestOpenPGPCardGetsTimeToMakeKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for atr, want := range map[string]byte{
			"3B FA 13 00 FF 81 31 80 45 00 31 C1 73 C0 01 00 00 90 00 B1": 0x75,
			"3B FA 13 00 FF 81 31 80 45 00 31 C1 73 C0 01 00 01 90 00 B0": 0x45,
		} {
			b := open(t, rig.Reader(t, "gempc-twin"), rig.CardWithATR(t, rig.Hex("%s", atr)))
			sent := record(b.reader)
			rig.Check(t, b.connect())
			wantEqual(t, "BWI and CWI", lastOf(sent(), setParameters)[13], want)
		}
	})
}

func TestOz776IsNeverAskedForWholePackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, card := range []string{"t0", "t1"} {
			b := connected(t, "oz776", rig.Card(t, card))
			sent := record(b.reader)
			for n := 45; n < 125; n++ {
				promptly(t, func() { rig.Check(t, b.echo(n)) })
			}
			for _, m := range sent() {
				wantEqual(t, "an answer of whole packets", (10+int(m[8]))%64 == 0, false)
			}
		}
	})
}

func TestStartVoltage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const classA, classB, classC = 1, 2, 4
		for _, c := range []struct {
			setting    string
			only, want byte
		}{
			{setting: "5V", want: classA},
			{setting: "3V", want: classB},
			{setting: "1.8 V", want: classC},
			{setting: "1.8V", only: classA, want: classA},
			{setting: "5V", only: classC, want: classC},
		} {
			for _, reader := range []string{"gempc-twin", "acr38-legacy"} {
				card := rig.Card(t, "t1")
				card.CPU.Only = c.only
				b := connected(t, reader, card, "IFDMCT_VOLTAGE="+c.setting)
				wantEqual(t, reader+" from "+c.setting, locked(b.reader, func() byte { return card.CPU.Class }), c.want)
			}
		}
	})
}

func TestMemoryCardGetsFiveVoltsWhateverTheStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const powerOn, fiveVolts = 0x62, 1
		b := open(t, rig.Reader(t, "acr39"), rig.Card(t, "sle4442"), "IFDMCT_VOLTAGE=1.8V")
		sent := record(b.reader)
		rig.Check(t, b.connect())
		wantEqual(t, "voltage", lastOf(sent(), powerOn)[7], fiveVolts)
	})
}

func lacksWideI2C(reader string) bool { return reader == "au9520" || reader == "au9522" }

func TestSetCardTypeAndVoltage(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, name string) {
		b := open(t, rig.Reader(t, name), nil)
		for cardName, value := range map[string]byte{"sle4442": 18, "sle4428": 16, "24c02": 3, "24c64": 8} {
			if cardName == "24c64" && lacksWideI2C(name) {
				continue
			}
			// Programs send these control codes both before and after the card is inserted. A type that an earlier program has set
			// must do no harm.
			for _, input := range [][]byte{{value, 0, 0, 0}, {value, 0, 0, 0, 0, 0, 0, 0}, {18}} {
				_, err := b.Control(0, control.SetCardType, input)
				rig.Check(t, err)
				_, err = b.Control(0, control.SetVoltage, []byte{1, 0, 0, 0})
				rig.Check(t, err)
				card := rig.FilledCard(t, cardName, 1)
				b.load(card)
				rig.Check(t, b.connect())
				_, err = b.Control(0, control.SetCardType, input)
				rig.Check(t, err)
				b.script(reads(card.Chip.Content().Memory, 0x20, 8))
			}
		}
		for code, input := range map[uint32][]byte{control.SetCardType: {25}, control.SetVoltage: {4}} {
			for _, input := range [][]byte{input, nil} {
				_, err := b.Control(0, code, input)
				wantEqual(t, "refused", errors.Is(err, ifdhandler.ErrUnsupported), true)
			}
		}
	})
}

func TestSetVoltageHoldsUntilItIsChanged(t *testing.T) {
	rig.Each(t, []string{"acr39", "acr38-legacy", "omnikey3121"}, func(t *testing.T, name string) {
		card := rig.Card(t, "t1")
		b := open(t, rig.Reader(t, name), card)
		for value, class := range map[byte]byte{1: 1, 2: 2, 3: 4} {
			_, err := b.Control(0, control.SetVoltage, []byte{value})
			rig.Check(t, errors.Join(err, b.power(ifdhandler.PowerDown), b.connect()))
			wantEqual(t, "class", locked(b.reader, func() byte { return card.CPU.Class }), class)
		}
	})
}

func TestDirectConnectionAfterAPowerDown(t *testing.T) {
	rig.Each(t, rig.MemoryReaders, func(t *testing.T, name string) {
		for cardName, code := range map[string]string{"sle4442": "06", "24c16": "01"} {
			card := rig.FilledCard(t, cardName, 1)
			b := connected(t, name, card)
			b.protocol = ifdhandler.Raw
			rig.Check(t, b.power(ifdhandler.PowerDown))
			b.script("FF A4 00 00 01 "+code+" -> 90 00", reads(card.Chip.Content().Memory, 0x20, 8))
			rig.Check(t, b.power(ifdhandler.PowerDown))
			b.script(reads(card.Chip.Content().Memory, 0x28, 8))

			// pcscd believes that the card is off, and so will not power it down. The driver must do that itself when the
			// program disconnects.
			promptly(t, func() { rig.Check(t, errors.Join(b.StopWait(0), b.Wait(0, time.Minute))) })
			rig.Eventually(t, "the power to go", func() bool {
				return b.Wait(0, time.Millisecond) == nil && !locked(b.reader, b.reader.Socket(0).Active)
			})
		}
	})
}

func TestDirectConnectionLeavesAProcessorCardOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "t0")
		b := connected(t, "acr39", card)
		rig.Check(t, b.power(ifdhandler.PowerDown))
		_, err := b.Transmit(rig.Hex("FF A4 00 00 01 06"))
		wantError(t, err, "")
		wantEqual(t, "contacts live", locked(b.reader, b.reader.Socket(0).Active), false)
	})
}

func TestFurtherChipsGoToACSFirmware(t *testing.T) {
	rig.Each(t, []string{"acr38", "acr39"}, func(t *testing.T, name string) {
		for _, code := range []string{"03", "04", "07", "08", "09"} {
			b := connected(t, name, rig.ForeignCard(t))
			sent := record(b.reader)
			passes := func(command string) bool {
				_, err := b.Transmit(rig.Hex("%s", command))
				rig.Check(t, err)
				return slices.ContainsFunc(sent(), func(m []byte) bool { return bytes.Equal(m[10:], rig.Hex("%s", command)) })
			}
			wantEqual(t, "before a select", passes("FF 20 08 0A 02 00 01"), false)
			wantEqual(t, "the select", passes("FF A4 00 00 01 "+code), true)
			wantEqual(t, "a code", passes("FF 20 08 0A 02 00 02"), true)
			wantEqual(t, "a fuse", passes("FF 05 00 00 04 05 B0 01 01"), true)
			wantEqual(t, "another class", passes("00 B0 00 00 04"), false)
			rig.Check(t, b.power(ifdhandler.Reset))
			wantEqual(t, "after a reset", passes("FF 20 08 0A 02 00 03"), false)
			b.script("FF A4 00 00 01 " + code + " -> 90 00")
			passes("FF A4 00 00 01 06")
			wantEqual(t, "after another select", passes("FF 05 00 00 04 05 F9 01 01"), false)
		}
	})
}

func TestOurOwnChipsNeverGoToACSFirmware(t *testing.T) {
	rig.Each(t, []string{"acr38", "acr39", "acr38-legacy"}, func(t *testing.T, name string) {
		for _, card := range []string{"sle4442", "sle4428", "24c02"} {
			connected(t, name, rig.FilledCard(t, card, 1)).script("FF A4 00 00 01 09 -> 6A 81")
		}
	})
	rig.Run(t, "a foreign card on ftdi", func(t *testing.T) {
		connected(t, "ftdi", rig.ForeignCard(t)).script("FF A4 00 00 01 09 -> 6A 81")
	})
}

func TestKeysOfFurtherChipsAreMasked(t *testing.T) {
	rig.Each(t, []string{"acr39", "acr38-legacy"}, func(t *testing.T, name string) {
		b := connected(t, name, rig.ForeignCard(t), "IFDMCT_TRACE_DATA=yes")
		_, err := b.Control(0, control.StartCapture, nil)
		rig.Check(t, err)
		key := rig.Random(7, 6)
		for _, command := range [][]byte{rig.Hex("FF A4 00 00 01 03"), rig.Hex("FF 20 00 56 06 %X", key), rig.Hex("FF D0 00 56 06 %X", key)} {
			_, err = b.Transmit(command)
			rig.Check(t, err)
		}
		capture, err := b.Control(0, control.EndCapture, nil)
		rig.Check(t, err)
		wantEqual(t, "the command shows", bytes.Contains(capture, rig.Hex("FF 20 00 56 06")), true)
		wantEqual(t, "the key shows", bytes.Contains(capture, key[:3]), false)
	})
}

func TestEscapesThatNeedNoSetting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), nil)
		version, err := b.Control(0, control.Escape, []byte{0x02})
		rig.Check(t, err)
		wantEqual(t, "version", string(version), b.reader.Model.Version)
		_, err = b.Control(0, control.ACSEscape, []byte{0x02})
		wantError(t, err, "ifdMctEscapes")

		b = open(t, rig.Reader(t, "acr39"), nil)
		sent := record(b.reader)
		_, _ = b.Control(0, control.ACSEscape, rig.Hex("E0 00 00 19 00")) // the virtual reader supports no escapes, so this fails
		wantEqual(t, "escapes sent", count(sent(), escape), 1)
	})
}
