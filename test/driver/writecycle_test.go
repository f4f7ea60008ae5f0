package driver

import (
	"bytes"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/protocols/memcard"
)

// An I2C chip does not answer during a write cycle, and many readers then return FF as its data.
func TestReadAfterAFailedI2CWrite(t *testing.T) {
	for reader, doubts := range map[string]doubt.Set{
		"scr3310": nil, "au9540": nil, "omnikey3121": {doubt.OmnikeyNackSilent},
		"acr39": {doubt.ACSNoWriteWait}, "acr38-legacy": {doubt.ACSNoWriteWait},
	} {
		for step, more := 0, true; more; step++ {
			more = false
			rig.RunInTurn(t, fmt.Sprint(reader, " at ", step), func(t *testing.T) {
				card := rig.FilledCard(t, "24c64", 1)
				want := rig.OK(card.Chip.Content().Memory[0x20:0x28])
				b := open(t, rig.Reader(t, reader, doubts...), card)
				rig.Check(t, b.connect())
				b.script("FF D6 00 47 01 55 -> 90 00") // a card's first write also tests its width, for which ACS readers cut the power
				b.reader.Inject(usbip.Plan{Tamper: usbip.CutShort, Skip: step})
				_, _ = b.Transmit(rig.Hex("FF D6 00 46 01 55")) // this fails, unless the write has fewer steps than that
				more = !b.reader.Disarm()
				if !more && step == 0 {
					t.Fatal("the fault never happened")
				}
				got, err := b.Transmit(rig.Hex("FF B0 00 20 08"))
				if err != nil || !bytes.Equal(got, want) {
					t.Errorf("got % X, %v; want % X", got, err, want)
				}
			})
		}
	}
}

// On a busy machine, a chip can finish its write cycle before the driver has even received the reader's answer to the write.
func TestUnseenDelayDoesNotHideThatAReaderDoesNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for step, more := 0, true; more; step++ {
			b := open(t, rig.Reader(t, "acr39", doubt.ACSNoWriteWait), rig.FilledCard(t, "24c16", 1))
			rig.Check(t, b.connect())
			b.reader.Inject(usbip.Plan{Skip: step, Before: func() { b.reader.Spend(time.Second) }})
			answer, err := b.Control(0, control.Observe, []byte{0, 0, 0, 0x20})
			rig.Check(t, err)
			more = !b.reader.Disarm()
			found := doubt.Findings{}
			found.Decode(answer)
			if !found[doubt.ACSNoWriteWait] {
				t.Errorf("with a delay at step %d, it is not seen that the reader does not wait: %v", step, found)
			}
			rig.Check(t, b.Close(0))
		}
	})
}

// On SCM readers, the first read with two address bytes stores a byte in a chip that takes only one. That happens even if the read
// then fails, so the driver must wait for the write cycle before it returns.
func TestFailedWideReadOutlastsTheWriteThatItCaused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		struck := 0
		for step, more := 0, true; more; step++ {
			card := rig.Card(t, "24c16")
			var wrote time.Time
			card.Chip.Content().OnWrite = func(int) { wrote = time.Now() }
			b := connected(t, "scr3310", card)
			b.script("FF A4 00 00 01 02 -> 90 00")
			b.reader.Inject(usbip.Plan{Tamper: usbip.StallIn, Skip: step})
			_, err := b.Transmit(rig.Hex("FF B0 01 20 04"))
			more = !b.reader.Disarm()
			if err == nil || rig.Peek(b.reader, card).Writes != 1 {
				continue
			}
			struck++
			if since := time.Since(locked(b.reader, func() time.Time { return wrote })); since < memcard.LongestWriteCycle {
				t.Errorf("with a fault at step %d, the call ended %v after the write", step, since)
			}
		}
		if struck == 0 {
			t.Error("no fault came between the write and its undoing")
		}
	})
}
