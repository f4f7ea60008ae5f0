//go:build pcscd

package pcscd

import (
	"path/filepath"
	"testing"

	"ifdmct/internal/install/bundle"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual/daemon"
)

// The USB tests follow the same page from the installed package.
func TestFirstCardPageShowsWhatItsCommandsPrint(t *testing.T) {
	if handedOff(t) {
		return
	}
	t.Setenv(bundle.Variable, rig.Built(bundle.Name)) // or `mct doctor` would note that the driver is not installed
	_, slots := start(t, daemon.Config{}, "acr39")
	slots[0].FollowFirstCardPage(t, filepath.Join(rig.Root, "docs"))
}
