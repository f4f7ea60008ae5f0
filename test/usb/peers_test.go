//go:build usb

package usb

import (
	"errors"
	"os"
	"path/filepath"

	"ifdmct/internal/install/bundle"
	"ifdmct/internal/testing/rig"
)

// The drivers that ours is compared with.
var (
	libccidBundle = filepath.Join(bundle.DriversDir, "ifd-ccid.bundle")
	acsccidBundle = rig.Built("vm/ifd-acsccid.bundle")
)

// guardPeers puts testdata/peer_guard.c in front of each peer, for the life of the virtual machine.
func guardPeers() {
	for dir, library := range map[string]string{libccidBundle: "libccid.so", acsccidBundle: "libacsccid.so"} {
		dir = filepath.Join(dir, "Contents/Linux")
		guard, err := os.ReadFile(rig.Built("vm/guards/" + library))
		err = errors.Join(
			err,
			os.Mkdir(filepath.Join(dir, "real"), 0o755),
			os.Rename(filepath.Join(dir, library), filepath.Join(dir, "real", library)),
			os.WriteFile(filepath.Join(dir, library), guard, 0o644),
		)
		if err != nil {
			panic(err)
		}
	}
}
