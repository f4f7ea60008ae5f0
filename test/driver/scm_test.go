package driver

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/firmware"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/protocols/processor"
)

// scmMode returns the mode that was last set, or 0.
func scmMode(messages [][]byte) (mode byte) {
	for _, m := range messages {
		if m[0] == escape && len(m) == 12 && m[10] == 0x01 {
			mode = m[11]
		}
	}
	return mode
}

func TestSCMIsInMemoryModeOnlyForAMemoryCard(t *testing.T) {
	rig.Each(t, []string{"scr3310", "utrust2700"}, func(t *testing.T, name string) {
		b := open(t, rig.Reader(t, name), rig.Card(t, "t1"))
		sent := record(b.reader)
		rig.Check(t, errors.Join(b.connect(), b.echo(5)))
		wantEqual(t, "escapes for a processor card", count(sent(), escape), 0)
		for _, end := range []func(){
			func() { rig.Check(t, b.power(ifdhandler.PowerDown)) },
			func() { b.load(rig.Card(t, "t0")) },
			func() { rig.Check(t, b.Close(0)) },
		} {
			b.load(rig.Card(t, "sle4442"))
			rig.Check(t, b.connect())
			wantEqual(t, "mode in use", scmMode(sent()), 2)
			end()
			wantEqual(t, "mode afterwards", scmMode(sent()), 0)
		}
	})
}

func TestSCMThatAnnouncesNoMemoryCardsIsNotSwitched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := rig.Reader(t, "scr3310")
		reader.Insert(rig.Card(t, "sle4442"))
		sent := record(reader)
		const statusQueries, modes = 2, 12
		reader.Inject(usbip.Plan{Skip: statusQueries, Rewrite: func(info []byte) []byte {
			info[modes] = 0x01
			return info
		}})
		wantEqual(t, "mute", errors.Is(open(t, reader, nil).connect(), processor.ErrMute), true)
		wantEqual(t, "escapes", count(sent(), escape), 1)
	})
}

func TestSCMIsSentAVerificationAsOneCommand(t *testing.T) {
	for card, c := range map[string]struct{ verify, want string }{
		"sle4442": {"00 20 00 00 03 FF FF FF", "08 F0 E5 01 05 0F  39 00 03  33 01 FF  33 02 FF  33 03 FF  39 00 FF"},
		"sle4428": {"00 20 00 00 02 FF FF", "08 F0 E5 02 04 0C  F2 FD 7F  CD FE FF  CD FF FF  F3 FD FF"},
	} {
		rig.Run(t, card, func(t *testing.T) {
			b := open(t, rig.Reader(t, "scr3310", doubt.SCMResetsEachCommand), rig.Card(t, card))
			rig.Check(t, b.connect())
			sent := record(b.reader)
			b.script(c.verify + " -> 90 00")
			writes := slices.DeleteFunc(sent(), func(m []byte) bool { return !bytes.HasPrefix(m[10:], rig.Hex("08 F0 E5")) || m[13] == 0xFF })
			wantEqual(t, "write commands", len(writes), 1)
			rig.WantBytes(t, "the command", writes[0][10:], rig.Hex("%s", c.want))
			b.script("FF D6 00 40 01 55 -> 90 00")
		})
	}
}

func TestSCMServesProcessorCardsWhateverItsEscapesAnswer(t *testing.T) {
	for _, name := range []string{"scr3310", "utrust2700"} {
		for _, escapes := range [][]byte{{0x00}, {0x1E}, {0x00, 0x1E}, {0x01}, {0x02}, {0x08}, {0x00, 0x1E, 0x01, 0x02, 0x08}} {
			for _, flaws := range []firmware.Flaws{{RefusedEscapes: escapes}, {IgnoredEscapes: escapes}} {
				rig.Run(t, fmt.Sprintf("%s refuses %X ignores %X", name, flaws.RefusedEscapes, flaws.IgnoredEscapes), func(t *testing.T) {
					model := rig.Model(t, name)
					model.Flaws = flaws
					b := open(t, virtual.NewReader(model), nil)
					for _, other := range []string{"mute", "sle4442", "mute"} {
						b.load(rig.Card(t, "t1"))
						promptly(t, func() { rig.Check(t, errors.Join(b.connect(), b.echo(5))) })
						b.load(rig.Card(t, other))
						_ = b.connect() // it may well fail
					}
					b.load(rig.Card(t, "t0"))
					rig.Check(t, errors.Join(b.connect(), b.echo(5)))
				})
			}
		}
	}
}

func TestSCMThatWasSlowToAnswerAtFirstStillServesMemoryCards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := rig.Reader(t, "scr3310")
		reader.Inject(usbip.Plan{Only: isKind(escape), Tamper: usbip.Lost})
		open(t, reader, nil).runMemory(rig.FilledCard(t, "sle4442", 1), rig.Dialects[0])
	})
}

func TestSCMSwitchesACardOffThoughItRefusesToChangeItsMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "scr3310", doubt.SCMModeOnlyWhileOff), rig.Card(t, "sle4442"))
		rig.Check(t, errors.Join(b.connect(), b.power(ifdhandler.PowerDown)))
		wantDeactivated(t, b)
	})
}

func TestSCMIsAskedForFiveVoltsForAMemoryCard(t *testing.T) {
	rig.Each(t, []string{"scr335", "utrust2700"}, func(t *testing.T, name string) {
		b := open(t, rig.Reader(t, name), rig.Card(t, "sle4442"))
		sent := record(b.reader)
		rig.Check(t, b.connect())
		wantEqual(t, "bPowerSelect", lastOf(sent(), powerOnCommand)[7], 1)
	})
}

func TestSCMRepairsAHeaderThatItHides(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "scr3310", doubt.SCMHidesHeader), overwritten(t, "sle4442", "48 65 6C 6C"))
		rig.Check(t, b.connect())
		b.script(force("sle4442"), "FF 20 00 00 03 FF FF FF -> 90 00", "FF 4C 03 00 -> 90 00", "FF D6 00 00 04 A2 13 10 91 -> 90 00")
	})
}

func TestWideReadOfANarrowChipOnSCMLeavesItBlank(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := rig.Card(t, "24c16")
		b := connected(t, "scr3310", card)
		b.script("FF A4 00 00 01 02 -> 90 00", "FF B0 01 20 04 -> 69 85")
		wantEqual(t, "blank bytes", bytes.Count(rig.Peek(b.reader, card).Memory, []byte{0xFF}), 2048)

		card = rig.Card(t, "24c64")
		b = connected(t, "scr3310", card)
		b.script("FF A4 00 00 01 02 -> 90 00", "FF B0 01 20 02 -> FF FF 90 00")
		wantEqual(t, "bytes programmed", rig.Peek(b.reader, card).Writes, 0)
	})
}

func TestRebrandsServeMemoryCards(t *testing.T) {
	for _, model := range virtual.Models {
		for _, product := range model.Rebrands {
			rig.Run(t, fmt.Sprintf("%04x", product), func(t *testing.T) {
				model := model
				model.Product = product
				open(t, virtual.NewReader(model), nil).runMemory(rig.FilledCard(t, "sle4442", 1), rig.Dialects[0])
			})
		}
	}
}
