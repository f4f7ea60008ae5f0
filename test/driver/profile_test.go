package driver

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/cpu"
	"ifdmct/internal/virtual/usbip"
)

// Each test checks a requirement of the MCT card interface specification, and is named after the number of its clause.

const strict = "IFDMCT_PROFILE=mct"

func blocksTo(card *virtual.Card) *[][]byte {
	var blocks [][]byte
	card.CPU.OnBlock = func(block []byte) { blocks = append(blocks, slices.Clone(block)) }
	return &blocks
}

func pcbs(b *testbed, blocks *[][]byte) string {
	return locked(b.reader, func() string {
		var codes []byte
		for _, block := range *blocks {
			codes = append(codes, block[1])
		}
		return fmt.Sprintf("% X", codes)
	})
}

func wantDeactivated(t *testing.T, b *testbed) {
	t.Helper()
	wantEqual(t, "contacts active", locked(b.reader, b.reader.Socket(0).Active), false)
}

func TestMCT_4_OnlyT0AndT1(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), rig.CardWithATR(t, withTCK("3B 80 0E")), strict)
		wantError(t, b.connect(), "T=14")
		wantDeactivated(t, b)
	})
}

func TestMCT_4_7_1_5_OrderOfResets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// An SCM reader leaves each step to the driver.
		b := open(t, rig.Reader(t, "scr3310"), rig.CardWithImage(t, "24c02", rig.Hex("82 13 10 84")), strict)
		sent := record(b.reader)
		rig.Check(t, b.connect())
		wantEqual(t, "the ATR, from a read", fmt.Sprintf("% X", b.atr), "3B 04 82 13 10 84")
		var steps []string
		for _, m := range sent() {
			switch {
			case m[0] == powerOnCommand:
				steps = append(steps, "reset")
			case m[0] == powerOffCommand:
				steps = append(steps, "off")
			case bytes.Equal(m[10:], rig.Hex("01 02")):
				steps = append(steps, "synchronous")
			case bytes.HasPrefix(m[10:], rig.Hex("08 F0 E4 03")):
				steps = append(steps, "I2C")
			}
		}
		wantEqual(t, "steps", fmt.Sprint(slices.Compact(steps)), "[reset off synchronous reset I2C]")
	})
}

func TestMCT_7_1_3_ClockOfTheFTDISocket(t *testing.T) {
	rig.Each(t, []string{"sle4442", "sle4428", "24c02"}, func(t *testing.T, name string) {
		reader := rig.Reader(t, "ftdi")
		var last chip.Pins
		var rose time.Duration
		periods := map[time.Duration]bool{}
		reader.Socket(0).Probe = func(now time.Duration, levels chip.Pins) {
			const betweenCommands = time.Millisecond // the clock then stands still for a USB transfer
			if levels.CLK && !last.CLK {
				if now-rose < betweenCommands {
					periods[now-rose] = true
				}
				rose = now
			}
			last = levels
		}
		open(t, reader, nil).runMemory(rig.FilledCard(t, name, 1), rig.Dialects[0])
		sorted := locked(reader, func() []time.Duration { return slices.Sorted(maps.Keys(periods)) })
		if sorted[0] < time.Second/50_000 || sorted[len(sorted)-1] > time.Second/7_000 {
			t.Errorf("the clock's periods are %v", sorted)
		}
	})
}

func TestMCT_5_1_1_FiveVoltsOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "t1")
		card.CPU.Only = 2
		b := open(t, rig.Reader(t, "gempc-twin"), card, strict)
		wantError(t, b.connect(), "does not answer")
		wantEqual(t, "class tried", locked(b.reader, func() byte { return card.CPU.Class }), 1)
	})
}

func TestMCT_5_1_4_Table1(t *testing.T) {
	for name, c := range map[string]struct {
		cold, warm []byte
		warmResets int
		aborts     bool
	}{
		"no TA1, no TA2":            {cold: withTCK("3B 80 01")},
		"TA1, no TA2":               {cold: withTCK("3B 90 96 01")},
		"TA2, no TA1":               {cold: withTCK("3B 80 11 01")},
		"TA2, default TA1":          {cold: withTCK("3B 90 11 11 01")},
		"TA2, other TA1, new ATR":   {cold: withTCK("3B 90 13 11 01"), warm: withTCK("3B 90 13 01"), warmResets: 1},
		"TA2, other TA1, identical": {cold: withTCK("3B 90 13 11 81"), warmResets: 1, aborts: true},
	} {
		rig.Run(t, name, func(t *testing.T) {
			card := rig.CardWithATR(t, c.cold)
			card.CPU.WarmATR = c.warm
			b := open(t, rig.Reader(t, "gempc-twin"), card, strict)
			if err := b.connect(); c.aborts {
				wantError(t, err, "out of reach")
				wantDeactivated(t, b)
			} else {
				rig.Check(t, errors.Join(err, b.echo(5)))
				wantEqual(t, "speed", locked(b.reader, card.CPU.Speed), cpu.Initial)
			}
			wantEqual(t, "warm resets", locked(b.reader, func() int { return card.CPU.WarmResets }), c.warmResets)
		})
	}
}

func TestMCT_5_2_ParametersReachTheReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for name, c := range map[string]struct {
			atr  []byte
			want string // bProtocolNum, two spare bytes, and the parameters
		}{
			"5.2.1 direct, 5.2.3 default speed, 5.2.6 T=0 without TD1": {rig.Hex("3B 00"), "00 0000  11 00 00 0A 00"},
			"5.2.1 inverse":                   {rig.Hex("3F 00"), "00 0000  11 02 00 0A 00"},
			"5.2.4 TB1 is not evaluated":      {rig.Hex("3B 20 25"), "00 0000  11 00 00 0A 00"},
			"5.2.5 extra guard time":          {rig.Hex("3B 40 08"), "00 0000  11 00 08 0A 00"},
			"5.2.8 work waiting time":         {rig.Hex("3B 80 40 20"), "00 0000  11 00 00 20 00"},
			"5.2.10 IFSC, 5.2.11 BWI and CWI": {withTCK("3B 80 81 31 70 34"), "01 0000  11 10 00 34 00 70 00"},
			"5.2.11 defaults":                 {withTCK("3B 80 01"), "01 0000  11 10 00 4D 00 20 00"},
		} {
			b := open(t, rig.Reader(t, "gempc-twin"), rig.CardWithATR(t, c.atr), strict)
			sent := record(b.reader)
			rig.Check(t, errors.Join(b.connect(), b.echo(200)))
			if got := sent()[slices.IndexFunc(sent(), func(m []byte) bool { return m[0] == 0x61 })][7:]; !bytes.Equal(got, rig.Hex("%s", c.want)) {
				t.Errorf("%s: % X, want %s", name, got, c.want)
			}
		}
	})
}

func TestMCT_5_2_12_CRCAborts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), rig.CardWithATR(t, withTCK("3B 80 81 41 01")), strict)
		wantError(t, b.connect(), "CRC")
		wantDeactivated(t, b)
	})
}

func TestMCT_5_2_14_CheckCharacter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, atr := range []string{"3B 80 01 00", "3B 80 01", "3B 85 81 31 FE 45 80 31"} {
			wantError(t, open(t, rig.Reader(t, "gempc-twin"), rig.CardWithATR(t, rig.Hex("%s", atr)), strict).connect(), "TCK")
			rig.Check(t, connected(t, "gempc-twin", rig.CardWithATR(t, rig.Hex("%s", atr))).echo(3))
		}
	})
}

func TestMCT_5_3_NoPPS(t *testing.T) {
	rig.Each(t, rig.ProcessorReaders(), func(t *testing.T, name string) {
		card := rig.CardWithATR(t, withTCK("3B 90 96 80 01"))
		b := connected(t, name, card, strict)
		rig.Check(t, b.echo(5))
		wantEqual(t, "protocol", b.protocol, ifdhandler.T0)
		wantEqual(t, "PPS requests", locked(b.reader, func() int { return card.CPU.PPSRequests }), 0)
	})
}

func TestMCT_6_1_1_ProcedureBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, habits := range []cpu.Habits{{}, {ByteByByte: true}, {Nulls: 2}} {
			card := rig.Card(t, "t0")
			card.CPU.Habits = habits
			rig.Check(t, connected(t, "oz776", card, strict).echo(20))
		}
	})
}

func TestMCT_6_2_1_to_6_2_9_ErrorFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.CardWithATR(t, withTCK("3B 80 81 11 80"))
		blocks := blocksTo(card)
		b := connected(t, "gempc-twin", card, strict)
		rig.Check(t, errors.Join(b.echo(1), b.echo(300)))
		// The blocks are the IFSD request, an I-block numbered 0, a chain of three I-blocks, and an R-block for the card's
		// chained answer.
		wantEqual(t, "blocks", pcbs(b, blocks), "C1 00 60 20 40 80")
		wantEqual(t, "6.2.8 IFSD", fmt.Sprintf("% X", (*blocks)[0]), "00 C1 01 FE 3E")
		for _, block := range *blocks {
			wantEqual(t, "6.2.1 NAD 00, 6.2.3 LEN within IFSC, 6.2.5 LRC", block[0] == 0 && block[2] <= 0x80 && cpu.XOR(block) == 0, true)
		}
	})
}

func TestMCT_6_2_6_NumbersStartAgainAfterAResynchronisation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "t1")
		blocks := blocksTo(card)
		b := connected(t, "gempc-twin", card, strict)
		rig.Check(t, b.echo(1))
		b.reader.Inject(usbip.Plan{Tamper: usbip.CutShort})
		wantError(t, b.echo(1), "announces")
		rig.Check(t, b.echo(1))
		// The terminal sends no abort request either, which would be C2 (6.2.10 d).
		wantEqual(t, "blocks", pcbs(b, blocks), "C1 00 40 C0 C1 00")
	})
}

func TestMCT_6_2_7_IFSRequestIsNotAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "t1")
		blocks := blocksTo(card)
		b := connected(t, "gempc-twin", card, strict)
		b.reader.Do(func() { card.CPU.RawAnswer = cpu.Block(0xC1, []byte{0x40}, false) })
		rig.Check(t, b.echo(3))
		wantEqual(t, "blocks", pcbs(b, blocks), "C1 00 82")
	})
}

func TestMCT_6_2_10_ErrorHandling(t *testing.T) {
	for name, c := range map[string]struct {
		raw         []byte
		blocks      string
		deactivates bool
	}{
		"a) wrong EDC":           {raw: rig.Hex("00 00 02 90 00 00"), blocks: "C1 00 81", deactivates: false},
		"b) BWT time-out":        {raw: []byte{}, blocks: "C1 00 82", deactivates: false},
		"b) CWT time-out":        {raw: rig.Hex("00 00 05 01"), blocks: "C1 00 82", deactivates: false},
		"c) reserved PCB":        {raw: cpu.Block(0xC7, nil, false), blocks: "C1 00", deactivates: true},
		"c) wrong N(S)":          {raw: cpu.Block(0x40, rig.OK(nil), false), blocks: "C1 00", deactivates: true},
		"c) R-block with data":   {raw: cpu.Block(0x80, []byte{1}, false), blocks: "C1 00", deactivates: true},
		"d) the card asks abort": {raw: cpu.Block(0xC2, nil, false), blocks: "C1 00", deactivates: true},
	} {
		rig.Run(t, name, func(t *testing.T) {
			card := rig.Card(t, "t1")
			blocks := blocksTo(card)
			b := connected(t, "gempc-twin", card, strict)
			b.reader.Do(func() { card.CPU.RawAnswer = c.raw })
			if c.deactivates {
				b.script("80 EE 00 00 01 55 -> 6F 00")
				wantDeactivated(t, b)
				wantError(t, b.echo(1), "not powered")
				wantEqual(t, "present", b.present(), true)
			} else {
				b.script("80 EE 00 00 01 55 -> 55 90 00")
			}
			wantEqual(t, "blocks", pcbs(b, blocks), c.blocks)
			rig.Check(t, errors.Join(b.power(ifdhandler.Reset), b.echo(2)))
		})
	}
}
