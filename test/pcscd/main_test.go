//go:build pcscd

// Package pcscd tests what make has built, through a real pcscd. Run it with `make test-pcscd`.
package pcscd

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

func TestMain(m *testing.M) {
	// Some tests run make themselves, and must not inherit the options of the one that runs them.
	if err := errors.Join(os.Unsetenv("MAKEFLAGS"), os.Setenv("PATH", rig.Built("")+":"+os.Getenv("PATH"))); err != nil {
		panic(err)
	}
	// Defaults, which the command line overrides.
	if err := errors.Join(flag.Set("rapid.seed", "7816"), flag.Set("rapid.checks", rig.ByDepth("15", "100", "100"))); err != nil {
		panic(err)
	}
	os.Exit(rig.Main(m))
}

// handedOff must be the first call of every test or subtest in this package: see rig.HandedOff. It skips the test unless pcscd and
// the named outside programs are installed. In the test's own process it forbids new namespaces, as a container does.
func handedOff(t *testing.T, programs ...string) bool {
	t.Helper()
	rig.NeedPcscd(t)
	rig.Need(t, programs...)
	if rig.HandedOff(t) {
		return true
	}
	rig.DenyNamespaces(t)
	return false
}

// transmitsWithoutProtocol is false under a binding that cannot transmit over RAW or a direct connection.
var transmitsWithoutProtocol = true

// start runs a pcscd with the named readers, each with a client of its own.
func start(t *testing.T, config daemon.Config, names ...string) (*rig.Daemon, []rig.Slot) {
	t.Helper()
	var readers []*virtual.Reader
	for _, name := range names {
		readers = append(readers, rig.Reader(t, name))
	}
	return rig.StartWith(t, config, readers...)
}

// inBatches runs f on all the named readers. It splits them into two batches, because one pcscd takes at most 16 readers.
func inBatches(t *testing.T, names []string, f func(*testing.T, *rig.Daemon, []rig.Slot)) {
	const batches = 2
	for first := range batches {
		var batch []string
		for i := first; i < len(names); i += batches {
			batch = append(batch, names[i])
		}
		t.Run(fmt.Sprint("batch ", first), func(t *testing.T) {
			if handedOff(t) {
				return
			}
			d, slots := start(t, daemon.Config{}, batch...)
			f(t, d, slots)
		})
	}
}

func inTempDir(t *testing.T) { t.Chdir(t.TempDir()) }
