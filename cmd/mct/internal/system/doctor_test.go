package system

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/install/bundle"
)

func listing(name, id string) string {
	return fmt.Sprintf("<key>CFBundleName</key><string>%s</string>\n<key>ifdVendorID</key><string>0x%s</string>\n"+
		"<key>ifdProductID</key><string>0x%s</string>\n<key>ifdFriendlyName</key><string>A reader</string>\n", name, id[:4], id[5:])
}

const (
	ourPlist   = "drivers/ifd-mct.bundle/Contents/Info.plist"
	ourLibrary = "drivers/ifd-mct.bundle/Contents/Linux/libifdmct.so"
	device     = "sys/bus/usb/devices/1-1/"
)

// healthy returns a machine on which ifd-mct serves one reader. changes replaces some of its files; the content "-" leaves a file out.
func healthy(t *testing.T, id string, changes map[string]string) Machine {
	files := map[string]string{
		ourPlist: listing("ifd-mct", id) + "<key>ifdMctFirmwareDir</key><string>/nonexistent</string>", ourLibrary: "",
		"drivers/ifd-ccid.bundle/Contents/Info.plist": listing("CCIDCLASSDRIVER", id),
		device + "idVendor":                           id[:4], device + "idProduct": id[5:], device + "busnum": "1", device + "devnum": "5", device + "1-1:1.0/bInterfaceClass": "0b",
		"dev/bus/usb/001/005": "", "proc/7/comm": "pcscd\n", "proc/7/status": "Uid:\t0\t0\t0\t0\n",
	}
	maps.Copy(files, changes)
	root := t.TempDir()
	for path, content := range files {
		path = filepath.Join(root, path)
		if content != "-" && (os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(content), 0o664) != nil) {
			t.Fatal("cannot write", path)
		}
	}
	return Machine{root, bundle.Dir(filepath.Join(root, "drivers", bundle.Name))}
}

func TestExamine(t *testing.T) {
	const acr39 = "072f:b100"
	libccidOptions := func(options, ours string) map[string]string {
		return map[string]string{
			"drivers/ifd-ccid.bundle/Contents/Info.plist": listing("CCIDCLASSDRIVER", acr39) + "<key>ifdDriverOptions</key><string>" + options + "</string>",
			ourPlist: listing("ifd-mct", acr39) + ours,
		}
	}
	for _, c := range []struct {
		id      string
		changes map[string]string
		served  bool
		daemon  error
		want    string // the IDs of the findings
		remedy  string
	}{
		{id: acr39, served: true},
		{id: acr39, daemon: session.DaemonError{Cause: "not running", Remedy: "start it"}, want: "pcscd", remedy: "start it"},
		{id: acr39, changes: map[string]string{ourLibrary: "-", ourPlist: "-"}, want: "bundle", remedy: "make install"},
		{id: acr39, changes: map[string]string{"drivers/ifd-acsccid.bundle/Contents/Info.plist": listing("ACSCCID", acr39)}, served: true, want: "competing-driver", remedy: "libacsccid1"},
		{id: acr39, changes: map[string]string{"proc/7/status": "Uid:\t4242\nGid:\t4242\n"}, want: "permissions", remedy: "udev rule"},
		{id: acr39, changes: map[string]string{ourPlist: listing("ifd-mct", "1111:2222")}, want: "not-claimed", remedy: "mct readers add 072f:b100"},
		{id: acr39, changes: map[string]string{ourPlist: listing("ifd-mct", acr39) + "<key>ifdMctProfile</key><string>x</string>"}, served: true, want: "settings", remedy: "Info.plist"},
		{id: acr39, changes: map[string]string{"drivers/x.bundle.off/Contents/Info.plist": "<key>ifdVendorID</key><string>1</string>"}, served: true, want: "plist", remedy: "x.bundle.off"},
		{id: acr39, changes: libccidOptions("0x0001", ""), served: true, want: "other-drivers-option", remedy: "ifdMctEscapes to yes"},
		{id: acr39, changes: libccidOptions("0x0020", ""), served: true, want: "other-drivers-option", remedy: "ifdMctVoltage to 1.8V"},
		{id: acr39, changes: libccidOptions("0x0002", ""), served: true, want: "other-drivers-option", remedy: "readers remove"},
		{id: acr39, changes: libccidOptions("0x0010", "<key>ifdMctVoltage</key><string>3 V</string>"), served: true},
		{id: acr39, want: "not-served", remedy: "restart pcscd"},
		{id: acr39, changes: map[string]string{device + "idVendor": "-"}, want: "no-reader", remedy: "lsusb"},
		{id: "058f:9540", served: true, want: "overlay", remedy: "mct firmware import"},
		{id: "08e6:3437", served: true, want: "no-memory-cards", remedy: "OMNIKEY"},
	} {
		var readers []session.Reader
		if c.served {
			readers = []session.Reader{{Facts: control.Facts{control.FactDriver: "ifd-mct", control.FactUSB: c.id}}}
		}
		var ids, remedies []string
		for _, f := range healthy(t, c.id, c.changes).Examine("", readers, c.daemon) {
			ids, remedies = append(ids, f.ID), append(remedies, f.Remedy)
		}
		if strings.Join(ids, " ") != c.want || !strings.Contains(strings.Join(remedies, " "), c.remedy) {
			t.Errorf("want %q with %q, got %q with %q", c.want, c.remedy, ids, remedies)
		}
	}
}

func TestEachOfTwoEqualReadersIsChecked(t *testing.T) {
	const id, second = "072f:b100", "sys/bus/usb/devices/1-2/"
	machine := healthy(t, id, map[string]string{second + "idVendor": id[:4], second + "idProduct": id[5:], second + "busnum": "1", second + "devnum": "6"})
	ours := func(address int) session.Reader {
		return session.Reader{Bus: 1, Address: address, Facts: control.Facts{control.FactDriver: "ifd-mct", control.FactUSB: id}}
	}
	for _, c := range []struct {
		name, named string
		readers     []session.Reader
		want        string
	}{
		{name: "both are ours", readers: []session.Reader{ours(5), ours(6)}},
		{name: "libccid has one", readers: []session.Reader{ours(5), {Bus: 1, Address: 6}}, want: "has fallen back to libccid"},
		{name: "pcscd lacks one", readers: []session.Reader{ours(5)}, want: "is not serving it"},
		{name: "the user names one", named: "00 00", readers: []session.Reader{ours(5)}},
		{name: "the user names one that pcscd lacks", named: "ACR39", want: "is not serving it"},
	} {
		findings := machine.Examine(c.named, c.readers, nil)
		if got := fmt.Sprint(findings); (len(findings) == 0) != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: want %q, got %s", c.name, c.want, got)
		}
	}
}
