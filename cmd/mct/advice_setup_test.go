package main

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

// pluggedIn gives the desk's machine a reader on USB, and an installed driver that lists a different reader.
func (d *desk) pluggedIn(vendor, product string) {
	const device = "machine/sys/bus/usb/devices/1-1/"
	for path, content := range map[string]string{
		device + "idVendor": vendor, device + "idProduct": product, device + "busnum": "1", device + "devnum": "99", device + "1-1:1.0/bInterfaceClass": "0b",
		d.machine.Bundle.Library(): "",
		d.machine.Bundle.Plist(): "<key>CFBundleName</key><string>ifd-mct</string>\n<key>ifdVendorID</key><array>\n<string>0x1111</string>\n</array>\n" +
			"<key>ifdProductID</key><array>\n<string>0x2222</string>\n</array>\n<key>ifdFriendlyName</key><array>\n<string>Another</string>\n</array>\n",
	} {
		rig.Check(d.t, os.MkdirAll(filepath.Dir(path), 0o700))
		rig.WriteFile(d.t, path, []byte(content))
	}
}

func TestReaderThatIsNotServedLeadsToItsAdding(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.pluggedIn("072f", "b100")
		d.mct("readers").Want(0, "run `mct doctor`")
		d.mct("%s", adviceIn(d.mct("doctor").Want(1), "Run `sudo mct ([^`]*)`")).Want(0, "is added")
		d.mct("doctor").Lacks("left to another driver")

		d.mct("readers remove ACR39").Want(2, "`mct readers` and lsusb show the IDs")
		d.mct("readers remove %s", adviceIn(d.mct("readers").Want(0), `(072f:\w+)`)).Want(0, "is removed")
		d.mct("doctor").Want(1).Prints("left to another driver")
	})
}

func TestOptionOfAnotherDriverLeadsToGivingTheReaderBack(t *testing.T) {
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		d.pluggedIn("072f", "b100")
		d.mct("readers add 072f:b100").Want(0)
		const libccid = "machine/ifd-ccid.bundle/Contents/Info.plist"
		rig.Check(t, os.MkdirAll(filepath.Dir(libccid), 0o700))
		rig.WriteFile(t, libccid, []byte("<key>CFBundleName</key><string>CCIDCLASSDRIVER</string><key>ifdDriverOptions</key><string>0x0002</string>"+
			"<key>ifdVendorID</key><string>0x072f</string><key>ifdProductID</key><string>0xb100</string><key>ifdFriendlyName</key><string>ACR39U</string>"))
		d.mct("%s 072f:b100", adviceIn(d.mct("doctor"), "`sudo mct (readers remove) VID:PID`")).Want(0, "is removed")
		d.mct("doctor").Lacks("ifd-mct lists")
	})
}

func TestDoctorLeadsToTheRepairOfAHeader(t *testing.T) {
	on(t, "ftdi", func(t *testing.T, d *desk) {
		peek := d.loadLocked(rig.CardWithImage(t, "sle4442", blank(4)))
		d.mct("info").Want(3)
		help := d.mct("%s", adviceIn(d.mct("doctor").Want(1), "overwritten header, see `mct ([^`]*)`")).Want(0)
		d.mct("write --data '%s' %s", adviceIn(help, `"(.*)" --type sle4442`), adviceIn(help, `" (--type sle4442.*)`)).Want(0)
		rig.WantBytes(t, "the header", peek().Memory[:4], rig.Hex("A2 13 10 91"))
	})
}

func TestProcessorCardLeadsToItsATR(t *testing.T) {
	on(t, "omnikey3121", func(_ *testing.T, d *desk) {
		d.loadBlank("t0")
		d.mct("%s", adviceIn(d.mct("read").Want(3), "`mct ([^`]*)`")).Want(0, "3B 15 96")
	})
}

func TestAdviceOfTheSelftestWorks(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		card := rig.Flawed(t, rig.Card(t, "sle4442"), "header=9C")
		peek := d.loadLocked(card)
		d.mct("verify --code 000000 --type sle4442").Want(4)
		d.mct("selftest --write").Want(5, "add --yes")
		d.runCommandsIn(adviceIn(d.mct("selftest --write --yes --type sle4442").Want(1), "will not risk another. (.*)"))
		d.mct("selftest --write --yes --type sle4442").Want(0)

		want := peek()
		putBack := adviceIn(d.runWithPull(card, 8, "selftest --write --yes --type sle4442", "").Want(1), `To put that back: mct (.*)`)
		d.load(card)
		d.mct("%s", putBack).Want(0)
		wantState(t, "a card that names no type", peek(), want)
	})
}

// otherContext wraps a connection to pcscd, to imitate another machine. A field that is left zero has no effect.
type otherContext struct {
	pcsc.Context
	emptyReader  string // the name of an extra reader, which holds no card
	connectError error
	otherDriver  bool
}

func (d *desk) usePcscd(other otherContext) {
	own := d.pcscd
	d.pcscd = func() (context pcsc.Context, err error) {
		c := other
		c.Context, err = own()
		return c, err
	}
}

func (c otherContext) ListReaders() ([]string, error) {
	names, err := c.Context.ListReaders()
	if c.emptyReader != "" {
		names = append(names, c.emptyReader)
	}
	return names, err
}

func (c otherContext) GetStatusChange(name string, known pcsc.State, wait time.Duration) (pcsc.State, []byte, error) {
	if name == c.emptyReader {
		return pcsc.Empty, nil, nil
	}
	return c.Context.GetStatusChange(name, known, wait)
}

func (c otherContext) Connect(name string, mode pcsc.ShareMode, protocols pcsc.Protocol) (pcsc.Card, error) {
	if c.connectError != nil {
		return nil, c.connectError
	}
	card, err := c.Context.Connect(name, mode, protocols)
	if err == nil && c.otherDriver {
		card = cardOfAnotherDriver{card}
	}
	return card, err
}

type cardOfAnotherDriver struct{ pcsc.Card }

func (cardOfAnotherDriver) Control(uint32, []byte) ([]byte, error) { return nil, errors.ErrUnsupported }

func TestReaderThatDoesNotWorkLeadsToTheDoctorsRemedy(t *testing.T) {
	for _, other := range []otherContext{{otherDriver: true}, {connectError: errors.New("internal error")}} {
		on(t, "acr39", func(_ *testing.T, d *desk) {
			d.loadBlank("sle4442")
			d.pluggedIn("072f", "b100")
			d.usePcscd(other)
			d.mct("%s", adviceIn(d.mct("read").Want(3), "`mct ([^`]*)`")).Want(1).Prints("sudo mct readers add 072f:b100")
		})
	}
}

func TestEditorAmongEmptyReadersTakesTheChosenOne(t *testing.T) {
	on(t, "acr39", func(_ *testing.T, d *desk) {
		d.usePcscd(otherContext{emptyReader: "Another reader"})
		quit := func(u *editorUser) { u.press("^Q") }
		d.edit("", quit).Want(3, "Choose one with --reader, or insert a card")
		d.edit("--reader acr39", quit).Want(3, "Insert one")
		d.loadBlank("sle4442")
		d.edit("--reader acr39", quit).Want(0)
		d.edit("", quit).Want(0)
	})
}
