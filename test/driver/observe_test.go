package driver

import (
	"fmt"
	"testing"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/chip"
)

// control.Observe may rewrite one byte with the value that it holds. So it must not write back a value that it has misread.
func TestObservingChangesNoByteWhicheverReadIsWrong(t *testing.T) {
	// Each flaw is set to strike after n more answers or steps, and reports whether it has struck.
	flaws := map[string]func(k *chip.Contact, n int) (hasStruck func() bool){
		"wrong bit": func(k *chip.Contact, n int) func() bool {
			k.WrongRead = len(k.Reads) + n + 1
			return func() bool { return len(k.Reads) >= k.WrongRead }
		},
	}
	for gap := 1; gap <= 4; gap++ {
		flaws[fmt.Sprint("contact that breaks for ", gap, " steps")] = func(k *chip.Contact, n int) func() bool {
			k.OpensAfter, k.ClosesAfter = k.Steps+n, k.Steps+n+gap
			return func() bool { return k.Steps > k.OpensAfter }
		}
	}
	for _, readerName := range rig.Families {
		for _, cardName := range []string{"sle4432", "sle4442", "sle4418", "sle4428", "24c16"} {
			for flawName, arrange := range flaws {
				rig.Run(t, fmt.Sprint(readerName, " ", cardName, " ", flawName), func(t *testing.T) {
					for n, more := 0, true; more; n++ {
						card := rig.FilledCard(t, cardName, 1)
						card.Contact = chip.SoundContact()
						b := open(t, rig.Reader(t, readerName), card)
						rig.Check(t, b.connect())
						before := rig.Peek(b.reader, card)
						hasStruck := locked(b.reader, func() func() bool { return arrange(card.Contact, n) })
						_, err := b.Control(0, control.Observe, []byte{0, 0, 0, 0x20})
						if more = locked(b.reader, hasStruck); !more {
							rig.Check(t, err)
						}
						rig.WantBytes(t, fmt.Sprint("the memory, with the flaw at ", n), rig.Peek(b.reader, card).Memory, before.Memory)
						rig.Check(t, b.Close(0))
					}
				})
			}
		}
	}
}
