// Package overlay names and loads the firmware overlays that Alcor's newer
// chips need for memory cards. They are the vendor's code, so users supply them.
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

// ErrMissing reports that an overlay has not been imported.
var ErrMissing = errors.New("this reader needs Alcor's firmware overlay for memory cards: run `mct firmware import AlcorEMV.dll`")

// Kind identifies one of the four overlays.
type Kind struct {
	I2C bool // else for 2-wire and 3-wire cards
	New bool // the chip generation; the two use different RAM addresses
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

// Load reads an overlay from the firmware folder.
func Load(dir string, k Kind) ([]byte, error) {
	path := filepath.Join(dir, k.File())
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
