//go:build usb

package usb

import (
	"path/filepath"

	"ifdmct/internal/install/bundle"
	"ifdmct/internal/testing/rig"
)

// The drivers that ours is compared with.
var (
	libccidBundle = filepath.Join(bundle.DriversDir, "ifd-ccid.bundle")
	acsccidBundle = rig.Built("vm/ifd-acsccid.bundle")
)
