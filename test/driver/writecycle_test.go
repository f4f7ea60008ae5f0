package driver

import (
	"bytes"
	"fmt"
	"testing"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/usbip"
	"ifdmct/test/internal/rig"
)

// A chip is deaf while it programs, and many readers give FF for that.
func TestReadAfterAFailedI2CWrite(t *testing.T) {
	for reader, doubts := range map[string]doubt.Set{
		"scr3310": nil, "au9540": nil, "omnikey3121": {doubt.OmnikeyNackSilent},
		"acr39": {doubt.ACSNoWriteWait}, "acr38-legacy": {doubt.ACSNoWriteWait},
	} {
		for step, more := 0, true; more; step++ {
			more = false
			t.Run(fmt.Sprint(reader, " at ", step), func(t *testing.T) {
				card := rig.FilledCard(t, "24c64", 1)
				want := rig.OK(card.Chip.Content().Memory[0x20:0x28])
				b := open(t, rig.Reader(t, reader, doubts...), card, shortTimeout)
				rig.Check(t, b.connect())
				b.reader.Inject(usbip.Plan{Tamper: usbip.CutShort, Skip: step})
				_, _ = b.Transmit(rig.Hex("FF D6 00 46 01 55")) // it fails, until the step is past its last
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
