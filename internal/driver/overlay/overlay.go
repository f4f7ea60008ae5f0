// Package overlay names and loads the firmware overlays that Alcor's newer chips need for memory cards. The overlays
// are the vendor's code, so we cannot ship them, and users import them.
package overlay

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"ifdmct/internal/driver/bounded"
)

// MaxSize is the room that the reader has for an overlay.
const MaxSize = 2048

// Folders that hold the overlays unless the settings name another.
const (
	// DefaultDir is under /etc, since Fedora's SELinux policy keeps pcscd out of /var/lib.
	DefaultDir = "/etc/ifd-mct/firmware"
	// FormerDir was the default up to version 0.2.0. Overlays that are there are still used.
	FormerDir = "/var/lib/ifd-mct/firmware"
)

// ErrMissing reports that an overlay has not been imported.
var ErrMissing = errors.New("this reader needs Alcor's firmware overlay for memory cards: run `mct firmware import AlcorEMV.dll`")

// Kind identifies one of the four overlays.
type Kind struct {
	I2C bool // for I2C cards; if false, for 2-wire and 3-wire cards
	New bool // for the newer generation of reader chips, which uses different RAM addresses
}

// Kinds lists them all.
var Kinds = []Kind{{I2C: false, New: false}, {I2C: false, New: true}, {I2C: true, New: false}, {I2C: true, New: true}}

// File returns the overlay's name in the firmware folder. The file holds the bare image.
func (k Kind) File() string {
	cards, generation := "sle", "old"
	if k.I2C {
		cards = "i2c"
	}
	if k.New {
		generation = "new"
	}
	return "alcor-" + cards + "-" + generation + ".bin"
}

// State says whether a process can load the overlays.
type State string

// The states, as the driver reports them.
const (
	Readable   State = "readable"
	Missing    State = "missing" // or damaged: importing again mends both
	Unreadable State = "unreadable"
)

// Check tries to load every overlay.
func Check(dir string) State {
	for _, kind := range Kinds {
		if _, err := Load(dir, kind); errors.Is(err, ErrMissing) {
			return Missing
		} else if err != nil {
			return Unreadable
		}
	}
	return Readable
}

// Load reads an overlay from the firmware folder dir. If dir is DefaultDir and lacks the overlay, Load also looks in
// FormerDir.
func Load(dir string, k Kind) ([]byte, error) {
	image, err := read(filepath.Join(dir, k.File()))
	if errors.Is(err, ErrMissing) && filepath.Clean(dir) == DefaultDir {
		if former, formerErr := read(filepath.Join(FormerDir, k.File())); formerErr == nil {
			return former, nil
		}
	}
	return image, err
}

func read(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w (there is no %s)", ErrMissing, path)
	}
	if err != nil {
		return nil, fmt.Errorf("firmware overlay: %w", err)
	}
	if !info.Mode().IsRegular() || info.Size() == 0 || info.Size() > MaxSize {
		return nil, fmt.Errorf("%w (%s is not a file of 1 to %d bytes)", ErrMissing, path, MaxSize)
	}
	image, err := bounded.ReadFile(path, MaxSize)
	if err != nil {
		return nil, fmt.Errorf("firmware overlay: %w", err)
	}
	return image, nil
}
