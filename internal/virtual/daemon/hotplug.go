package daemon

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/plist"
	"ifdmct/internal/install/bundle"
)

// pcscd never drops or retries a reader of reader.conf. So readers that are to be unplugged come
// by its USB hot-plugging, through udev/udev.c, each under an ID that is made up for it.

// ErrNoHotplug reports a daemon whose readers are those of reader.conf.
var ErrNoHotplug = errors.New("readers cannot be unplugged here. That needs a pcscd that is built with libudev, " +
	"and this release's libifdmct-udev.so in the driver's bundle")

func idOf(index int) catalog.ID { return catalog.ID{Vendor: 0xFFFF, Product: uint16(index)} }

// canHotplug reports that the stand-in has every function that pcscd would call on one of its objects.
func canHotplug(pcscd program, driver bundle.Dir) bool {
	takesOurObject := func(name string) bool {
		return strings.HasPrefix(name, "udev_device_") || strings.HasPrefix(name, "udev_monitor_")
	}
	// Builds that do not ask for a device's name find a removal by a scan, which the stand-in cannot answer.
	return pcscd.driversDir != "" && slices.Contains(pcscd.imports, "udev_device_get_sysname") &&
		len(pcscd.lackedBy(driver.UdevStandIn(), takesOurObject)) == 0
}

// listReaders makes a bundle that gives each reader its name, and leads to the driver.
func listReaders(drivers string, entries []Entry) error {
	dir := bundle.Dir(filepath.Join(drivers, bundle.Name))
	list := plist.List{{Key: "CFBundleExecutable", Values: []string{filepath.Base(dir.Library())}}}
	var readers []bundle.Reader
	for i, e := range entries {
		readers = append(readers, bundle.Reader{ID: idOf(i), Name: e.Name})
	}
	bundle.SetReaders(&list, readers)
	return errors.Join(
		os.MkdirAll(filepath.Dir(dir.Library()), 0o755),
		os.Symlink(ownBundle.Library(), dir.Library()),
		os.WriteFile(dir.Plist(), []byte(list.String()), 0o644),
	)
}

// CanUnplug reports that Plug and Unplug work.
func (d *Daemon) CanUnplug() bool { return d.events != nil }

// Plug returns once pcscd has tried to open the reader with an index in Config.Readers.
func (d *Daemon) Plug(index int) error { return d.announce("add", index) }

// Unplug returns once pcscd has taken the event. It lists the reader for as long as a call still uses it.
func (d *Daemon) Unplug(index int) error { return d.announce("remove", index) }

func (d *Daemon) announce(action string, index int) error {
	if !d.CanUnplug() {
		return ErrNoHotplug
	}
	var event [128]byte // a struct udev_device
	copy(event[0:], action)
	copy(event[8:], fmt.Sprintf("%04x", idOf(index).Vendor))
	copy(event[16:], fmt.Sprintf("%04x", idOf(index).Product))
	copy(event[24:len(event)-1], d.readers[index].DeviceName)
	err := d.events.SetDeadline(time.Now().Add(StartWait))
	if err == nil {
		_, err = d.events.Write(event[:])
	}
	if err == nil {
		_, err = d.events.Read(event[:])
	}
	if err != nil {
		return fmt.Errorf("the private pcscd has not acknowledged that a reader was plugged in or unplugged: %w", err)
	}
	return nil
}
