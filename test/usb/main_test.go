//go:build usb

// Package usb holds the USB tests: virtual readers behind the kernel's vhci-hcd,
// udev, libusb and gousb. It runs as root in a virtual machine: see scripts/usb-vm.sh.
package usb

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"ifdmct/internal/driver/control"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

var measure = flag.Bool("measure", false, "run the measurements")

func TestMain(m *testing.M) {
	if _, err := os.Stat("/run/command"); err != nil {
		fmt.Println("These tests install packages and rebind USB devices. Run them with `make test-usb`, which gives them a virtual machine.")
		os.Exit(1)
	}
	authoriseQEMUReader(false)
	os.Exit(rig.Main(m))
}

// authoriseQEMUReader shows or hides the interface of the reader that QEMU emulates.
func authoriseQEMUReader(authorised bool) {
	products, _ := filepath.Glob("/sys/bus/usb/devices/*/idProduct")
	for _, product := range products {
		if id, _ := os.ReadFile(product); string(id) == "4433\n" {
			value := map[bool]string{false: "0", true: "1"}[authorised]
			if err := os.WriteFile(filepath.Join(filepath.Dir(product), "authorized"), []byte(value), 0); err != nil {
				panic(err)
			}
		}
	}
}

func run(t *testing.T, name string, arguments ...string) string {
	t.Helper()
	output, err := exec.Command(name, arguments...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", name, arguments, err, output)
	}
	return string(output)
}

// drivers returns a drivers folder for pcscd that holds libccid. If ours is true, it holds our driver too.
func drivers(t *testing.T, ours bool) string {
	dir := t.TempDir()
	run(t, "cp", "-rL", libccidBundle, dir)
	if ours {
		run(t, "cp", "-r", rig.Built(bundle.Name), dir)
	}
	return dir
}

// claimedReaders lists the virtual readers that take processor cards, and that the driver claims by default.
func claimedReaders() []string {
	return slices.DeleteFunc(rig.ProcessorReaders(), func(name string) bool { return name == "omnikey5422" })
}

// host is a pcscd and a client of it.
type host struct {
	*rig.Daemon
	context pcsc.Context
}

func start(t *testing.T, config daemon.Config) host {
	t.Helper()
	return host{rig.Start(t, config), rig.Context(t)}
}

func startOurs(t *testing.T, environment ...string) host {
	t.Helper()
	return start(t, daemon.Config{Drivers: drivers(t, true), Env: environment})
}

// onEachTransport runs f with a pcscd whose driver uses usbfs, and with one that uses gousb.
func onEachTransport(t *testing.T, f func(t *testing.T, setting string)) {
	for _, transport := range []string{"usbfs", "gousb"} {
		t.Run(transport, func(t *testing.T) { f(t, "IFDMCT_TRANSPORT="+transport) })
	}
}

func (h host) readers(t *testing.T) []string {
	t.Helper()
	names, err := h.context.ListReaders()
	rig.Check(t, err)
	return names
}

// opens reports whether a reader can be connected to. pcscd lists a reader a little before it allows that.
func (h host) opens(name string) bool {
	c, err := h.context.Connect(name, pcsc.Direct, pcsc.NoProtocol)
	return err == nil && c.Disconnect(pcsc.Leave) == nil
}

// plug attaches a reader, and waits until pcscd offers it.
func (h host) plug(t *testing.T, reader *virtual.Reader) rig.Slot {
	t.Helper()
	known := h.readers(t)
	rig.Check(t, reader.Attach())
	t.Cleanup(func() { unplug(t, reader) })
	// pcscd 1.9.9 can crash if a client connects while a driver is refusing a reader. So we wait until a driver listens for
	// notices, which shows that it has accepted the reader.
	rig.AwaitNotices(t, reader)
	slot := rig.Slot{Reader: reader, Context: h.context}
	rig.Eventually(t, "pcscd to offer "+reader.Model.Name, func() bool {
		names := slices.DeleteFunc(h.readers(t), func(name string) bool { return slices.Contains(known, name) })
		// Wait until all the reader's slots are listed. Otherwise the next call of plug would take a late slot for its own reader.
		if len(names) < len(reader.Parts[0].Sockets()) {
			return false
		}
		slot.Name = names[0]
		return h.opens(slot.Name)
	})
	return slot
}

// attached returns the sysfs folders of the devices that have the reader's vendor.
func attached(reader *virtual.Reader) (dirs []string) {
	vendors, _ := filepath.Glob("/sys/devices/platform/vhci_hcd.0/usb*/*-*/idVendor")
	for _, vendor := range vendors {
		if id, _ := os.ReadFile(vendor); string(id) == fmt.Sprintf("%04x\n", reader.Model.Vendor) {
			dirs = append(dirs, filepath.Dir(vendor))
		}
	}
	return dirs
}

// unplug waits until the kernel has dropped the device, so that no later pcscd meets it.
func unplug(t *testing.T, reader *virtual.Reader) {
	if before := len(attached(reader)); reader.Connected() {
		reader.Unplug()
		rig.Eventually(t, "the kernel to drop the device", func() bool { return len(attached(reader)) < max(before, 1) })
	}
}

func (h host) awaitGone(t *testing.T, slot rig.Slot) {
	t.Helper()
	rig.Eventually(t, "pcscd to drop the reader", func() bool { return !slices.Contains(h.readers(t), slot.Name) })
}

func (h host) unplug(t *testing.T, slot rig.Slot) {
	t.Helper()
	unplug(t, slot.Reader)
	h.awaitGone(t, slot)
}

func factsOf(t *testing.T, slot rig.Slot) control.Facts {
	t.Helper()
	c, err := slot.Connect(slot.Name, pcsc.Direct, pcsc.NoProtocol)
	rig.Check(t, err)
	facts, _ := c.Control(control.Describe, nil)
	rig.Check(t, c.Disconnect(pcsc.Leave))
	return control.ParseFacts(facts)
}

func wantTransport(t *testing.T, slot rig.Slot, setting string) {
	t.Helper()
	if got := factsOf(t, slot)[control.FactTransport]; "IFDMCT_TRANSPORT="+got != setting {
		t.Fatalf("the transport is %q under %s", got, setting)
	}
}

func wantDriver(t *testing.T, slot rig.Slot, ours bool) {
	t.Helper()
	if factsOf(t, slot)[control.FactDriver] == "ifd-mct" != ours {
		t.Fatalf("%s: served by ifd-mct is %t, want %t", slot.Name, !ours, ours)
	}
}
