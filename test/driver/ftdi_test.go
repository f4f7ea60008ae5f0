package driver

import (
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/chip"
)

// A break is a pulse on RST with no clock pulse during it. On a phone card, that signal prepares a write.
func TestFTDISendsNoBreakToACardThatIsNotKnownToBeTwoWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, card := range []*virtual.Card{rig.Card(t, "mute"), rig.Card(t, "sle4428"), rig.FilledCard(t, "24c64", 1), overwritten(t, "sle4428", "A2 13 10 91")} {
			reader := rig.Reader(t, "ftdi")
			var last chip.Pins
			pulses, breaks := 0, 0
			reader.Socket(0).Probe = func(_ time.Duration, now chip.Pins) {
				switch {
				case now.RST && !last.RST:
					pulses = 0
				case now.RST && now.CLK:
					pulses++
				case last.RST && !now.RST && pulses == 0:
					breaks++
				}
				last = now
			}
			b := open(t, reader, card)
			if b.connect() == nil {
				_, err := b.Transmit(rig.Hex("FF A4 00 00 01 06"))
				rig.Check(t, err)
			}
			wantEqual(t, "breaks sent to "+card.Name, locked(reader, func() int { return breaks }), 0)
		}
	})
}

func TestFTDIRefusesAClockThatItCannotCorrect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := rig.Reader(t, "ftdi")
		reader.Insert(rig.Card(t, "sle4442"))
		touched := false
		reader.Socket(0).Probe = func(time.Duration, chip.Pins) { touched = true }
		b := newTestbed(t, reader, "IFDMCT_FTDI_RATIO=15")
		wantError(t, b.Open(0, b.name), "scale ifdMctFtdiRatio")
		wantEqual(t, "card touched", locked(reader, func() bool { return touched }), false)
	})
}
