// Package bundle finds the driver's bundle, which is the folder from which pcscd loads a driver, and edits its Info.plist.
// That file lists the readers that the driver claims, and holds the user's settings. An upgrade keeps the user's changes to both.
package bundle

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"ifdmct/internal/atomicfile"
	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/plist"
)

// Name is the bundle's folder in pcscd's drivers directory.
const Name = "ifd-mct.bundle"

// Variable is the environment variable that names a bundle to use instead of the installed one.
const Variable = "IFDMCT_BUNDLE"

// DriversDir is pcscd's drivers directory on the machine that built the program. The Makefile sets it from pkg-config.
var DriversDir = "/usr/lib/pcsc/drivers"

// Dir is the folder of a bundle, ours or another driver's.
type Dir string

// Installed returns the bundle that pcscd loads. It may not exist.
func Installed() Dir {
	if dir := os.Getenv(Variable); dir != "" {
		return Dir(dir)
	}
	return Dir(filepath.Join(cmp.Or(recordedDriversDir(), DriversDir), Name))
}

// recordedDriversDir returns the folder in which `make install` put the bundle when it installed this program.
// It is empty for a program that is not installed.
func recordedDriversDir() string {
	self, err := os.Executable()
	if err != nil {
		return ""
	}
	text, _ := bounded.ReadFile(filepath.Join(filepath.Dir(self), "../share/ifd-mct/drivers-dir"), syscall.PathMax)
	return strings.TrimSpace(string(text))
}

// Nearest returns the bundle beside the running program, as in a build folder, or else the installed one.
func Nearest() (Dir, error) {
	dir := Installed()
	if self, err := os.Executable(); err == nil && os.Getenv(Variable) == "" {
		if beside := Dir(filepath.Join(filepath.Dir(self), Name)); beside.Exists() {
			dir = beside
		}
	}
	if !dir.Exists() {
		return "", fmt.Errorf("there is no driver at %s: run `make`, or install the package", dir.Library())
	}
	absolute, err := filepath.Abs(string(dir))
	return Dir(absolute), err
}

// Library returns the path of our shared object.
func (d Dir) Library() string { return filepath.Join(string(d), "Contents", "Linux", "libifdmct.so") }

// UdevStandIn returns the path of the library by which a private pcscd hot-plugs virtual readers.
func (d Dir) UdevStandIn() string {
	return filepath.Join(filepath.Dir(d.Library()), "libifdmct-udev.so")
}

// PathsLibrary returns the path of the library that keeps a private pcscd away from the system's socket and drivers.
func (d Dir) PathsLibrary() string {
	return filepath.Join(filepath.Dir(d.Library()), "libifdmct-paths.so")
}

// Plist returns the path of Info.plist.
func (d Dir) Plist() string { return filepath.Join(string(d), "Contents", "Info.plist") }

// Exists reports whether our shared object is there.
func (d Dir) Exists() bool {
	_, err := os.Stat(d.Library())
	return err == nil
}

// Read parses an Info.plist.
func Read(path string) (plist.List, error) {
	text, err := bounded.ReadFile(path, plist.MaxFile)
	if err != nil {
		return nil, err
	}
	list, err := plist.Parse(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return list, nil
}

// Write replaces an Info.plist atomically, because pcscd loads no driver at all if it finds a broken one.
func Write(path string, list plist.List) error {
	return atomicfile.Write(path, []byte(list.String()), 0o644)
}

// Upgrade writes this release's Info.plist, defaults, to target. It keeps the changes that the user has made to target.
func Upgrade(defaults, target string) error {
	fresh, err := Read(defaults)
	if err != nil {
		return err
	}
	old, err := Read(target)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	merged, err := merge(fresh, old)
	if err != nil {
		return fmt.Errorf("%s: %w", target, err)
	}
	return Write(target, merged)
}
