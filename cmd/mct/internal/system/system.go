// Package system examines the machine for `mct doctor` and `mct readers`: its USB readers, pcscd's drivers, and their permissions.
package system

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/plist"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/install/bundle"
)

// Machine is the system to examine. Tests point it at folders of their own.
type Machine struct {
	Root   string // the folder that holds sys, dev and proc
	Bundle bundle.Dir
}

// Local returns this machine.
func Local() Machine { return Machine{Root: "/", Bundle: bundle.Installed()} }

// Settings returns the installed settings, with this process's environment applied.
func (m Machine) Settings() (settings.Settings, error) {
	list, _ := bundle.Read(m.Bundle.Plist()) // without an Info.plist, the defaults apply
	return settings.Load(list, os.Getenv)
}

// Device is a reader on USB.
type Device struct {
	catalog.ID
	Name         string
	Bus, Address int
	Blocked      bool // the kernel has not authorised it
}

func readLine(path ...string) string {
	text, _ := bounded.ReadFile(filepath.Join(path...), bounded.KernelFile) // a missing attribute is an empty one
	return strings.TrimSpace(string(text))
}

// Devices lists the USB devices that have a smart card interface or are in the catalogue.
func (m Machine) Devices() (devices []Device) {
	dirs, _ := filepath.Glob(filepath.Join(m.Root, "sys/bus/usb/devices/*")) // Glob fails only for a malformed pattern
	for _, dir := range dirs {
		id, err := catalog.ParseID(readLine(dir, "idVendor") + ":" + readLine(dir, "idProduct"))
		if err != nil {
			continue
		}
		classes, _ := filepath.Glob(filepath.Join(dir, "*", "bInterfaceClass"))
		d := Device{ID: id, Name: catalog.Find(id).Name, Blocked: readLine(dir, "authorized") == "0"}
		if d.Name == "" && !slices.ContainsFunc(classes, func(path string) bool { return readLine(path) == "0b" }) {
			continue
		}
		if d.Name == "" {
			d.Name = strings.TrimSpace(readLine(dir, "manufacturer") + " " + readLine(dir, "product"))
		}
		d.Bus, _ = strconv.Atoi(readLine(dir, "busnum"))
		d.Address, _ = strconv.Atoi(readLine(dir, "devnum"))
		devices = append(devices, d)
	}
	return devices
}

// Driver is an installed bundle.
type Driver struct {
	Name    string
	Dir     bundle.Dir
	Readers []bundle.Reader
	List    plist.List
	Err     error // why pcscd cannot use it, or nil

	Ours, Class bool // Class marks libccid, which pcscd uses only if no other driver lists a reader
}

// Drivers lists all bundles in pcscd's drivers folder, including ours.
func (m Machine) Drivers() (drivers []Driver) {
	dirs, _ := filepath.Glob(filepath.Join(filepath.Dir(string(m.Bundle)), "*.bundle*")) // pcscd also loads a bundle that was renamed to x.bundle.off
	for _, dir := range dirs {
		d := Driver{Dir: bundle.Dir(dir), Ours: dir == filepath.Clean(string(m.Bundle))}
		d.List, d.Err = bundle.Read(d.Dir.Plist())
		if d.Err == nil {
			d.Readers, d.Err = bundle.Readers(d.List)
		}
		d.Name, _, _ = strings.Cut(filepath.Base(dir), ".bundle")
		d.Class = d.List.Value("CFBundleName") == "CCIDCLASSDRIVER"
		if d.Class {
			d.Name = "libccid"
		} else if !d.Ours {
			d.Name = strings.TrimPrefix(d.Name, "ifd-")
		}
		drivers = append(drivers, d)
	}
	return drivers
}

// Claimants returns the drivers that list a reader.
func Claimants(drivers []Driver, id catalog.ID) []Driver {
	return slices.DeleteFunc(slices.Clone(drivers), func(d Driver) bool { return !bundle.Claims(d.Readers, id) })
}

// OtherDriver names the driver that gets a reader which ifd-mct does not serve. It is empty if none lists the reader.
func OtherDriver(drivers []Driver, id catalog.ID) (name string) {
	for _, d := range Claimants(drivers, id) {
		if !d.Ours && (!d.Class || name == "") {
			name = d.Name
		}
	}
	return name
}

// Node returns the path of the device's file under /dev.
func (m Machine) Node(d Device) string {
	return filepath.Join(m.Root, fmt.Sprintf("dev/bus/usb/%03d/%03d", d.Bus, d.Address))
}

// DaemonLockedOut reports whether a pcscd is running as a user who may not open the device.
func (m Machine) DaemonLockedOut(d Device) bool {
	info, err := os.Stat(m.Node(d))
	if err != nil {
		return false
	}
	node, ok := info.Sys().(*syscall.Stat_t)
	processes, _ := filepath.Glob(filepath.Join(m.Root, "proc/[0-9]*"))
	return ok && slices.ContainsFunc(processes, func(process string) bool {
		return readLine(process, "comm") == "pcscd" && !mayOpen(readLine(process, "status"), node)
	})
}

func mayOpen(status string, node *syscall.Stat_t) bool {
	ids := map[string][]string{}
	for line := range strings.Lines(status) {
		key, values, _ := strings.Cut(line, ":")
		ids[key] = strings.Fields(values)
	}
	const readWrite = 6
	has := func(key string, id uint32) bool { return slices.Contains(ids[key], strconv.FormatUint(uint64(id), 10)) }
	switch {
	case len(ids["Uid"]) == 0 || has("Uid", 0):
		return true
	case has("Uid", node.Uid):
		return node.Mode>>6&readWrite == readWrite
	case has("Gid", node.Gid) || has("Groups", node.Gid):
		return node.Mode>>3&readWrite == readWrite
	}
	return node.Mode&readWrite == readWrite
}
