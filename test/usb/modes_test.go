//go:build usb

package usb

import (
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

// libccid never switches a reader out of a memory-card mode. So it can use the reader only if our driver has switched it back.
func TestLibccidCanUseAReaderAfterItsMemoryMode(t *testing.T) {
	connect := func(t *testing.T, slot rig.Slot) pcsc.Card {
		c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
		rig.Check(t, err)
		return c
	}
	// pcscd is killed with SIGKILL after each case, which leaves the driver no chance to tidy up. Only the last two cases
	// send SIGTERM first.
	for _, c := range []struct {
		name, reader, card string
		end                func(t *testing.T, h host, slot rig.Slot)
	}{
		{name: "a mute card", reader: "au9540", card: "mute", end: func(*testing.T, host, rig.Slot) {}},
		{name: "a processor card", reader: "au9540", card: "t1", end: func(*testing.T, host, rig.Slot) {}},
		{name: "a removal", reader: "ak9563", card: "24c64", end: func(t *testing.T, _ host, slot rig.Slot) {
			connect(t, slot)
			slot.Remove()
			slot.AwaitCard(t, false)
		}},
		{name: "a power-down", reader: "au9520", card: "sle4428", end: func(t *testing.T, _ host, slot rig.Slot) {
			rig.Check(t, connect(t, slot).Disconnect(pcsc.Unpower))
		}},
		{name: "a power-down on SCM", reader: "scr3310", card: "sle4442", end: func(t *testing.T, _ host, slot rig.Slot) {
			rig.Check(t, connect(t, slot).Disconnect(pcsc.Unpower))
		}},
		{name: "SIGTERM on Identiv", reader: "utrust2700", card: "24c64", end: func(t *testing.T, h host, slot rig.Slot) {
			connect(t, slot)
			h.Terminate(t)
		}},
		{name: "SIGTERM", reader: "au9540", card: "sle4442", end: func(t *testing.T, h host, slot rig.Slot) {
			rig.Script(t, connect(t, slot), "FF B0 00 00 01 -> A2 90 00")
			h.Terminate(t)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := startOurs(t)
			slot := h.plug(t, rig.Reader(t, c.reader))
			slot.Load(t, rig.Card(t, c.card))
			c.end(t, h, slot)
			h.Kill()
			slot.Remove()

			h = start(t, daemon.Config{Drivers: drivers(t, false)})
			rig.Eventually(t, "libccid to take the reader", func() bool { return len(h.readers(t)) == 1 })
			slot.Context, slot.Name = h.context, h.readers(t)[0]
			slot.RunEcho(t)
			wantDriver(t, slot, false)
		})
	}
}
