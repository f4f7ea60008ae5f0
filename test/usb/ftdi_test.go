//go:build usb

package usb

import (
	"path/filepath"
	"testing"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

func awaitSerialPort(t *testing.T, present bool) {
	t.Helper()
	rig.Eventually(t, "the kernel's serial driver", func() bool {
		ports, _ := filepath.Glob("/sys/bus/usb-serial/devices/ttyUSB*")
		return len(ports) > 0 == present
	})
}

func plugAdapter(t *testing.T, name string, doubts ...doubt.Name) *virtual.Reader {
	t.Helper()
	reader := rig.Reader(t, name, doubts...)
	rig.Check(t, reader.Attach())
	t.Cleanup(func() { unplug(t, reader) })
	awaitSerialPort(t, true)
	return reader
}

func socketOn(t *testing.T, serial string, environment ...string) (host, string) {
	h := start(t, daemon.Config{Drivers: drivers(t, true), Env: environment, Readers: []daemon.Entry{{Name: "Card socket", DeviceName: "ftdi:" + serial}}})
	return h, "Card socket 00 00"
}

func TestFTDI(t *testing.T) { onEachTransport(t, testFTDI) }

func testFTDI(t *testing.T, transport string) {
	for _, name := range []string{"ftdi", "ftdi-x"} {
		t.Run(name, func(t *testing.T) {
			reader := plugAdapter(t, name)
			h, slotName := socketOn(t, virtual.FTDISerial, transport)
			awaitSerialPort(t, false)
			slot := rig.Slot{Reader: reader, Context: h.context, Name: slotName}
			for i, card := range []string{"sle4442", "sle4428", "24c256", "2wbp-1k", "2wbp-128k"} {
				slot.RunMemory(t, rig.FilledCard(t, card, 1), rig.Dialects[i%3])
			}
			unplug(t, reader)
			slot.AwaitCard(t, false)
			rig.Check(t, reader.Attach())
			slot.AwaitCard(t, true)
			slot.RunMemory(t, rig.Card(t, "sle4442"), rig.Dialects[0])
			if !h.Stop() {
				t.Error("pcscd did not end by itself")
			}
			awaitSerialPort(t, true)
		})
	}
}

func TestOtherAdaptersAreLeftAlone(t *testing.T) {
	reader := plugAdapter(t, "ftdi")
	reader.Insert(rig.Card(t, "sle4442"))
	h, slotName := socketOn(t, "ANOTHER")
	rig.Slot{Context: h.context, Name: slotName}.AwaitCard(t, false)
	awaitSerialPort(t, true)
	if len(h.readers(t)) != 1 || reader.Stats().Bulk != 0 {
		t.Errorf("readers %q; %d bulk transfers", h.readers(t), reader.Stats().Bulk)
	}
}

func TestLibftdiDrivesTheVirtualChip(t *testing.T) {
	reader, card := plugAdapter(t, "ftdi"), rig.Card(t, "sle4442")
	reader.Insert(card)
	const want = "type=232H latency=2 echoes=1 card=1 header=A2 13 10 91\n"
	if got := run(t, rig.Built("vm/libftdi-client")); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if violations := rig.Peek(reader, card).Violations; violations != nil {
		t.Errorf("the chip misread libftdi's baud rate: %v", violations)
	}
}

func TestAdapterIsFoundByItsPort(t *testing.T) {
	reader := plugAdapter(t, "ftdi", doubt.FTDITwiceAsFast, doubt.FTDILevelLost)
	devices, _ := filepath.Glob("/sys/devices/platform/vhci_hcd.0/usb*/*-*/idVendor")
	if len(devices) != 1 {
		t.Fatalf("want one device, have %v", devices)
	}
	h, slotName := socketOn(t, "port:"+filepath.Base(filepath.Dir(devices[0])))
	rig.Slot{Reader: reader, Context: h.context, Name: slotName}.RunMemory(t, rig.Card(t, "sle4428"), rig.Dialects[0])
}
