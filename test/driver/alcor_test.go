package driver

import (
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/usbip"
)

func TestAlcorIsNeverSentC2AndIsLeftInItsNormalMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, name := range []string{"au9540", "ak9563", "au9520"} {
			reader := rig.Reader(t, name)
			sent := record(reader)
			b := open(t, reader, nil)
			for _, card := range []string{"sle4442", "sle4428", "24c16"} {
				b.runMemory(rig.FilledCard(t, card, 1), rig.Dialects[0])
			}
			rig.Check(t, b.Close(0))
			for _, m := range sent() {
				if m[0] == escape && (m[11]&^8 == 0xC2 || (name == "au9520" && m[11] == 0x61)) {
					t.Errorf("%s was sent % X", name, m)
				}
			}
			wantEqual(t, "last mode", lastMode(sent()), 1)
		}
	})
}

// lastMode returns the mode that an Alcor reader is in after it has been sent these messages.
func lastMode(messages [][]byte) (mode byte) {
	for _, m := range messages {
		if m[0] == escape && m[11] == 0x50 {
			mode = m[12]
		}
	}
	return mode
}

func TestAlcorIsInAMemoryModeOnlyWhileSuchACardIsPowered(t *testing.T) {
	rig.Each(t, []string{"au9540", "ak9563", "au9520"}, func(t *testing.T, name string) {
		reader := rig.Reader(t, name)
		sent := record(reader)
		b := open(t, reader, nil)
		for _, card := range []string{"sle4442", "sle4428", "24c16"} {
			for end, f := range map[string]func(){
				"a power-down": func() { rig.Check(t, b.power(ifdhandler.PowerDown)) },
				"a removal":    func() { b.reader.Remove(); b.awaitNotices(); b.present() },
				"a swap":       func() { b.reader.Insert(rig.Card(t, "t1")); b.awaitNotices(); b.present(); rig.Check(t, b.connect()) },
			} {
				b.load(rig.Card(t, card))
				rig.Check(t, b.connect())
				wantEqual(t, "in a memory mode", lastMode(sent()) > 1, true)
				f()
				wantEqual(t, card+", after "+end, lastMode(sent()), 1)
			}
		}
		b.load(rig.Card(t, "mute"))
		wantError(t, b.connect(), "no ATR")
		wantEqual(t, "after a failed detection", lastMode(sent()), 1)
	})
}

func TestAlcorLeavesItsMemoryModeThoughThePowerDownAtCloseFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := connected(t, "au9540", rig.Card(t, "sle4442"))
		sent := record(b.reader)
		b.reader.Inject(usbip.Plan{Tamper: usbip.StallOut})
		rig.Check(t, b.Close(0))
		wantEqual(t, "last mode", lastMode(sent()), 1)
		wantEqual(t, "contacts active", locked(b.reader, b.reader.Socket(0).Active), false)
	})
}

func TestFaultyAU9520IsLeftToLibccid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		model := rig.Model(t, "au9520")
		model.Release = 0x0101
		b := newTestbed(t, virtual.NewReader(model))
		wantError(t, b.Open(0, b.name), "left to libccid")
	})
}
