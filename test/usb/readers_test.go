//go:build usb

package usb

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
)

func TestCards(t *testing.T) { onEachTransport(t, testCards) }

func testCards(t *testing.T, transport string) {
	h := startOurs(t, transport)
	for i, name := range claimedReaders() {
		t.Run(name, func(t *testing.T) {
			slot := h.plug(t, rig.Reader(t, name))
			wantTransport(t, slot, transport)
			slot.RunEcho(t)
			if slices.Contains(rig.MemoryReaders, name) {
				cards := []string{"sle4442", "sle4428", "24c16", "24c256"}
				if !slices.Contains(rig.Families, name) {
					cards = cards[i%4:][:1] // test/pcscd tests every card on every reader
				}
				for j, card := range cards {
					slot.RunMemory(t, rig.FilledCard(t, card, 1), rig.Dialects[(i+j)%3])
				}
			}
			h.unplug(t, slot)
		})
	}
	h.WantSilence(t)
}

func TestRemovalUnplugAndReplug(t *testing.T) { onEachTransport(t, testRemovalUnplugAndReplug) }

func testRemovalUnplugAndReplug(t *testing.T, transport string) {
	h := startOurs(t, transport)
	reader := rig.Reader(t, "omnikey3121")
	slot := h.plug(t, reader)
	slot.Use(t, rig.Card(t, "sle4442"), func(c pcsc.Card) {
		slot.Remove()
		slot.AwaitCard(t, false)
		if _, err := c.Transmit(rig.Hex("FF B0 00 00 04")); !errors.Is(err, pcsc.ErrRemovedCard) {
			t.Errorf("after the removal: %v", err)
		}
	})
	slot.Use(t, rig.Card(t, "t1"), func(c pcsc.Card) {
		// The answer never comes, so only the unplug can end the call within the minute that the driver would wait.
		var unplugged time.Time
		reader.Inject(usbip.Plan{Tamper: usbip.Lost, After: func() {
			reader.After(300*time.Millisecond, func() { unplugged = time.Now(); reader.UnplugLocked() })
		}})
		_, err := c.Transmit(rig.EchoCommand([]byte{1}))
		reader.Do(func() { t.Logf("the call ended %v after the unplug: %v", time.Since(unplugged), err) })
		if err == nil || strings.Contains(h.Log(), "in time") {
			t.Errorf("the unplug did not end the call: %v", err)
		}
	})
	h.awaitGone(t, slot)
	h.plug(t, reader).RunMemory(t, rig.Card(t, "sle4442"), rig.Dialects[0])
}

func TestFaults(t *testing.T) { onEachTransport(t, testFaults) }

func testFaults(t *testing.T, transport string) {
	h := startOurs(t, transport, "IFDMCT_TIMEOUT=3s")
	slot := h.plug(t, rig.Reader(t, "gempc-twin"))
	slot.Use(t, rig.Card(t, "t1"), func(c pcsc.Card) {
		for tamper := usbip.Lost; tamper <= usbip.CorruptOut; tamper++ {
			slot.Inject(usbip.Plan{Tamper: tamper})
			data := rig.Random(uint64(tamper), 20)
			if answer, err := c.Transmit(rig.EchoCommand(data)); err == nil && !slices.Equal(answer, rig.OK(data)) {
				t.Errorf("fault %d: wrong answer % X", tamper, answer)
			}
			rig.Check(t, rig.Echo(c, false, rig.Random(99, 21)))
		}
		slot.Do(slot.SuspendLocked)
		rig.Eventually(t, "the lost power to show", func() bool {
			_, err := c.Transmit(rig.EchoCommand([]byte{1}))
			return errors.Is(err, pcsc.ErrRemovedCard)
		})
	})
	slot.RunEcho(t)
}

// libusb also finds a device under its old path, /dev/usbdevB.D, where the driver's usbfs transport does not look.
func TestGousbServesWhereUsbfsCannot(t *testing.T) {
	reader := rig.Reader(t, "gempc-twin")
	rig.Check(t, reader.Attach())
	defer unplug(t, reader)
	rig.Eventually(t, "the kernel to see the reader", func() bool { return len(attached(reader)) == 1 })
	run(t, "udevadm", "settle")
	move := fmt.Sprintf(`cd %s; node=$(printf /dev/bus/usb/%%03d/%%03d $(cat busnum devnum)); cp -a $node /dev/usbdev$(cat busnum).$(cat devnum)
		mount -t tmpfs tmpfs /dev/bus/usb; exec "$@"`, attached(reader)[0])
	defer run(t, "sh", "-c", "rm /dev/usbdev*")
	h := start(t, daemon.Config{Drivers: drivers(t, true), Wrapper: []string{"unshare", "--mount", "sh", "-ec", move, "sh"}})
	rig.Eventually(t, "the reader", func() bool { return len(h.readers(t)) == 1 })
	slot := rig.Slot{Reader: reader, Context: h.context, Name: h.readers(t)[0]}
	slot.RunEcho(t)
	wantTransport(t, slot, "IFDMCT_TRANSPORT=gousb")
}

// The driver's listener for notices pauses during a burst of exchanges. It must not miss a removal because of that.
func TestRemovalEndsABurstOrABlockedCall(t *testing.T) {
	h := startOurs(t, "IFDMCT_TIMEOUT=1h")
	slot := h.plug(t, rig.Reader(t, "omnikey3121"))
	for round := range 30 {
		slot.Use(t, rig.Card(t, "t1"), func(c pcsc.Card) {
			plan := usbip.Plan{Skip: round * 3, After: func() { slot.Socket(0).Insert(nil) }}
			if round%10 == 0 {
				plan.Tamper = usbip.Lost
			}
			slot.Inject(plan)
			for range plan.Skip + round%2 + 1 {
				_ = rig.Echo(c, false, []byte{1}) // the last ones fail
			}
			slot.AwaitCard(t, false)
		})
	}
}

// A C program reads the answer as a string.
func TestUSBPathEndsInNUL(t *testing.T) {
	reader := rig.Reader(t, "gempc-twin")
	slot := startOurs(t).plug(t, reader)
	c, err := slot.Connect(slot.Name, pcsc.Direct, pcsc.NoProtocol)
	rig.Check(t, err)
	path, err := c.Control(control.USBPath, nil)
	rig.Check(t, errors.Join(err, c.Disconnect(pcsc.Leave)))
	rig.WantBytes(t, "the path", path, []byte(filepath.Base(attached(reader)[0])+":1.0\x00"))
}

func TestKilledDaemonLeavesNoOpenCard(t *testing.T) {
	h := startOurs(t)
	card := rig.Card(t, "sle4442")
	slot := h.plug(t, rig.Reader(t, "au9540"))
	slot.Use(t, card, func(c pcsc.Card) {
		rig.Script(t, c, "FF 20 00 00 03 FF FF FF -> 90 00")
		slot.Inject(usbip.Plan{Tamper: usbip.Late, After: func() { go h.Kill() }})
		if _, err := c.Transmit(rig.Hex("FF B0 00 00 04")); err == nil {
			t.Error("a dead daemon answered")
		}
	})
	h.Kill()
	slot.Context = startOurs(t).context
	slot.AwaitCard(t, true)
	c, err := slot.Connect(slot.Name, pcsc.Shared, pcsc.AnyProtocol)
	rig.Check(t, err)
	rig.Script(t, c, "FF B1 00 00 04 -> 07 00 00 00 90 00")
}

// TestLibccidDrivesOurReaders shows that the emulation suits a driver that we did not write.
func TestLibccidDrivesOurReaders(t *testing.T) {
	h := start(t, daemon.Config{Drivers: drivers(t, false)})
	for _, name := range []string{"gempc-twin", "scr3310", "utrust2700", "omnikey3121", "acr38"} {
		t.Run(name, func(t *testing.T) {
			slot := h.plug(t, rig.Reader(t, name))
			wantDriver(t, slot, false)
			slot.RunEcho(t)
			for _, atr := range []string{"3B 95 96 81 31 FE 45 4D 43 54 2D 31 4E", "3B 90 13 81 71 FE 45 01 C9"} { // LRC and CRC
				if name == "gempc-twin" || !strings.Contains(atr, "71") {
					slot.Use(t, rig.CardWithATR(t, rig.Hex("%s", atr)), func(c pcsc.Card) { rig.Check(t, rig.Echo(c, false, rig.Random(1, 1000))) })
				}
			}
			h.unplug(t, slot)
		})
	}
}

func addReader(t *testing.T, dir string, r bundle.Reader) {
	plist := bundle.Dir(filepath.Join(dir, bundle.Name)).Plist()
	list, err := bundle.Read(plist)
	rig.Check(t, err)
	_, err = bundle.SetClaimed(&list, r, true)
	rig.Check(t, errors.Join(err, bundle.Write(plist, list)))
}

func TestLivingBesideLibccid(t *testing.T) {
	dir := drivers(t, true)
	addReader(t, dir, bundle.Reader{ID: catalog.ID{Vendor: 0x1050, Product: 0x0407}, Name: "Token"})
	h := start(t, daemon.Config{Drivers: dir})

	for name, c := range map[string]struct {
		change func(*virtual.Model)
		ours   bool
	}{
		"not listed":                 {func(m *virtual.Model) { m.Product = 0x3438 }, false},
		"added, after two keyboards": {func(m *virtual.Model) { m.Vendor, m.Product, m.Layout.Interface = 0x1050, 0x0407, 2 }, true},
		"a gap in the interfaces":    {func(m *virtual.Model) { m.Layout = virtual.Layout{Interface: 1, Gap: true} }, true},
		"no interrupt endpoint":      {func(m *virtual.Model) { m.Layout.NoInterrupt = true }, true},
		"handed on": {func(m *virtual.Model) {
			m.Class.Descriptor = slices.Clone(m.Class.Descriptor)
			m.Class.Descriptor[6] = 0 // no protocol
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			model := rig.Model(t, "gempc-twin")
			c.change(&model)
			slot := h.plug(t, virtual.NewReader(model))
			wantDriver(t, slot, c.ours)
			if name != "handed on" {
				slot.RunEcho(t)
			}
			h.unplug(t, slot)
		})
	}
}

func TestContactlessInterfaceStaysWithLibccid(t *testing.T) {
	dir := drivers(t, true)
	addReader(t, dir, bundle.Reader{ID: catalog.ID{Vendor: 0x076B, Product: 0x5422}, Name: "Dual"})
	h, dual := start(t, daemon.Config{Drivers: dir}), rig.Reader(t, "omnikey5422")
	// The virtual reader's interfaces have no names of their own, so they can be told apart only by the numbers that
	// pcscd gives them.
	other := h.plug(t, rig.Reader(t, "gempc-twin"))
	rig.Check(t, dual.Attach())
	defer unplug(t, dual)
	// pcscd adds the two interfaces in either order. It also lists the contactless one under our driver's number for a moment,
	// until our driver has refused it.
	const contactless, contact = "Dual 00 00", "Dual 01 00"
	rig.Eventually(t, "both interfaces", func() bool {
		listed := h.readers(t)
		return slices.Contains(listed, contactless) && slices.Contains(listed, contact)
	})
	rig.Eventually(t, "both to open", func() bool { return h.opens(contactless) && h.opens(contact) })
	wantDriver(t, rig.Slot{Context: h.context, Name: contactless}, false)
	rig.Slot{Reader: dual, Context: h.context, Name: contact}.RunMemory(t, rig.Card(t, "sle4442"), rig.Dialects[0])
	other.RunEcho(t)
	h.WantSilence(t)
}

func TestOpenSCOnQEMUsReaderAndCard(t *testing.T) {
	authoriseQEMUReader(true)
	defer authoriseQEMUReader(false)
	run(t, "udevadm", "settle")
	h := startOurs(t)
	rig.Eventually(t, "QEMU's reader", func() bool { return len(h.readers(t)) == 1 })
	slot := rig.Slot{Context: h.context, Name: h.readers(t)[0]}
	slot.AwaitCard(t, true)
	wantDriver(t, slot, true)

	if listing := run(t, "pkcs11-tool", "--list-objects", "--type", "cert"); strings.Count(listing, "Certificate Object") != 3 {
		t.Fatalf("want three certificates:\n%s", listing)
	}
	t.Chdir(t.TempDir())
	rig.Check(t, os.WriteFile("message", []byte("signed on the card\n"), 0o600))
	run(t, "pkcs11-tool", "--read-object", "--type", "cert", "--id", "0001", "--output-file", "certificate")
	run(t, "pkcs11-tool", "--login", "--pin", "123456", "--sign", "--id", "0001", "--mechanism", "SHA256-RSA-PKCS", "--input-file", "message", "--output-file", "signature")
	run(t, "openssl", "x509", "-inform", "DER", "-in", "certificate", "-pubkey", "-noout", "-out", "key")
	if verdict := run(t, "openssl", "dgst", "-sha256", "-verify", "key", "-signature", "signature", "message"); verdict != "Verified OK\n" {
		t.Error(verdict)
	}
}

func TestReplugs(t *testing.T) {
	const warmUp = 4
	h, cycles := startOurs(t), rig.ByDepth(8, 8, 100)
	var descriptors, threads, memory int
	for cycle := 1; cycle <= cycles; cycle++ {
		slot := h.plug(t, rig.Reader(t, []string{"gempc-twin", "omnikey3121", "acr38-legacy", "au9540"}[cycle%4]))
		slot.Use(t, rig.Card(t, "t1"), func(c pcsc.Card) { rig.Check(t, rig.Echo(c, false, rig.Random(1, 30))) })
		h.unplug(t, slot)
		if cycle == warmUp || cycle%25 == 0 || cycle == cycles {
			time.Sleep(time.Second) // pcscd stops listing a reader before it has closed it
			t.Logf("after %3d replugs: %d descriptors, %d threads, %d kB", cycle, h.Descriptors(t), h.Status(t, "Threads"), h.Status(t, "VmRSS"))
		}
		if cycle == warmUp {
			descriptors, threads, memory = h.Descriptors(t), h.Status(t, "Threads"), h.Status(t, "VmRSS")
		}
	}
	rig.Eventually(t, "descriptors to be closed", func() bool { return h.Descriptors(t) <= descriptors })
	if h.Status(t, "Threads") > threads+6 || h.Status(t, "VmRSS") > memory+4096 {
		t.Error("threads or memory do not level off")
	}
	h.WantSilence(t)
}
