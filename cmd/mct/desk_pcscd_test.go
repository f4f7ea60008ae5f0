//go:build pcscd

package main

import (
	"os"
	"testing"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// atDesk runs f with a reader behind a real pcscd and the built library.
func atDesk(t *testing.T, reader *virtual.Reader, f func(*testing.T, *desk)) {
	rig.NeedPcscd(t)
	if rig.HandedOff(t) {
		return
	}
	_, slots := rig.StartWith(t, daemon.Config{}, reader)
	f(t, newDesk(t, slots[0], pcsc.EstablishContext))
}
