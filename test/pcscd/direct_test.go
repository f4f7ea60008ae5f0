//go:build pcscd

package pcscd

import (
	"testing"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

func awaitPowerDown(t *testing.T, slots []rig.Slot) {
	for _, slot := range slots {
		rig.Eventually(t, slot.Name+" to power its card down", func() bool {
			var active bool
			slot.Do(func() { active = slot.Socket(0).Active() })
			return !active
		})
	}
}

// This test makes the same calls as ACS's own sample programs, on a card that pcscd has powered down because it was unused.
func TestDirectConnectionToAnUnpoweredCard(t *testing.T) {
	rig.Parallel(t)
	if !transmitsWithoutProtocol {
		t.Skip("this binding cannot transmit over a direct connection")
	}
	inBatches(t, rig.MemoryReaders, useUnpoweredCards)
}

func useUnpoweredCards(t *testing.T, d *rig.Daemon, slots []rig.Slot) {
	for _, slot := range slots {
		slot.Load(t, rig.Card(t, "sle4442"))
	}
	awaitPowerDown(t, slots)
	for _, slot := range slots {
		c, err := slot.Connect(slot.Name, pcsc.Direct, pcsc.NoProtocol)
		rig.Check(t, err)
		_, err = c.Control(control.SetCardType, []byte{18, 0, 0, 0})
		rig.Check(t, err)
		_, err = c.Control(control.SetVoltage, []byte{1, 0, 0, 0})
		rig.Check(t, err)
		rig.Script(t, c, "FF A4 00 00 01 06 -> 90 00", "00 20 00 00 03 FF FF FF -> 90 00", "FF D0 00 20 01 55 -> 90 00", "FF B0 00 20 01 -> 55 90 00")
		rig.Check(t, c.Disconnect(pcsc.Leave))
	}
	// pcscd does not know that the cards were powered. The driver must power them down itself, so that the next program
	// finds them closed.
	awaitPowerDown(t, slots)
	for _, slot := range slots {
		c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.T0)
		rig.Check(t, err)
		rig.Script(t, c, "FF B1 00 00 04 -> 07 00 00 00 90 00", "FF B0 00 20 01 -> 55 90 00")
	}
	d.WantSilence(t)
}
