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

// pcscd never drops or retries a reader that is listed in reader.conf. So readers that can be unplugged are
// announced through pcscd's USB hot-plugging instead, by udev/udev.c. Each of them gets a made-up USB ID.

// ErrNoHotplug means that the daemon's readers are listed in reader.conf, and so cannot be unplugged.
var ErrNoHotplug = errors.New("readers cannot be unplugged here. That needs a pcscd that is built with libudev, " +
	"and this release's libifdmct-udev.so in the driver's bundle")

func idOf(index int) catalog.ID { return catalog.ID{Vendor: 0xFFFF, Product: uint16(index)} }

// canHotplug reports whether the stand-in for libudev works with this pcscd. It must provide every function
// to which pcscd would pass one of the stand-in's objects, since the real libudev could not handle those.
func canHotplug(pcscd program, driver bundle.Dir) bool {
	takesOurObject := func(name string) bool {
		return strings.HasPrefix(name, "udev_device_") || strings.HasPrefix(name, "udev_monitor_")
	}
	// A pcscd that does not call udev_device_get_sysname detects removals by scanning all devices, which the stand-in does not support.
	return pcscd.driversDir != "" && slices.Contains(pcscd.imports, "udev_device_get_sysname") &&
		len(pcscd.lackedBy(driver.UdevStandIn(), takesOurObject)) == 0
}

// listReaders makes a bundle whose Info.plist gives each made-up USB ID its reader's name. Its library is a link to our driver.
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

// CanUnplug reports whether Plug and Unplug work.
func (d *Daemon) CanUnplug() bool { return d.events != nil }

// Plug announces the reader Config.Readers[index], and returns once pcscd has tried to open it.
func (d *Daemon) Plug(index int) error { return d.announce("add", index) }

// Unplug announces a reader's removal, and returns once pcscd has handled the event. pcscd goes on
// listing the reader for as long as a call still uses it.
func (d *Daemon) Unplug(index int) error { return d.announce("remove", index) }

func (d *Daemon) announce(action string, index int) error {
	if !d.CanUnplug() {
		return ErrNoHotplug
	}
	var event [128]byte // the struct udev_device of udev.c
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
