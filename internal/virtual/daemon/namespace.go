package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/plist"
	"ifdmct/internal/install/bundle"
)

// ownBundle stands, within Config.Dir, for the driver's bundle. That may lie in the drivers directory, which
// the daemon must not see; and reader.conf allows few characters in a path.
const ownBundle = bundle.Dir("driver")

// setup takes the library, its place in ownBundle, a folder of bundles, the drivers directory,
// udev's stand-in or nothing, its place, and a command.
// The library is bound, not copied, since a temporary folder may forbid execution. The folder is
// bound as ".", since it may itself lie under the /run that is about to be hidden.
const setup = `set -e
trap 'exit 111' EXIT
command -v mount >/dev/null || { trap - EXIT; echo 'The program mount is missing.' >&2; exit 1; }
mount --no-canonicalize --bind "$1" "$2"
if [ -n "$5" ]; then mount --no-canonicalize --bind "$5" "$6"; fi
if [ -d "$4" ]; then mount --bind "$3" "$4"; fi
if [ ! -d /run/pcscd ]; then mount -t tmpfs tmpfs /run; mkdir /run/pcscd; fi
mount --no-canonicalize --rbind . /run/pcscd
trap - EXIT
shift 6
exec "$@"`

const mountRefused = 111 // the exit status of setup

func isolation() *syscall.SysProcAttr {
	// In a group of its own, so that Ctrl-C reaches the client first.
	a := &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS, Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() != 0 {
		a.Cloneflags = syscall.CLONE_NEWUSER
		a.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		a.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return a
}

// prepare writes the configuration.
func prepare(c *Config) error {
	var conf strings.Builder
	var faults []error
	for _, stale := range []string{string(ownBundle), "pcscd.comm", "pcscd.pid"} {
		faults = append(faults, os.RemoveAll(filepath.Join(c.Dir, stale)))
	}
	if c.Drivers == "" {
		c.Drivers = filepath.Join(c.Dir, "drivers")
	}
	if c.Pluggable {
		faults = append(faults, listReaders(c.Drivers, c.Readers))
	} else {
		for _, e := range c.Readers {
			fmt.Fprintf(&conf, "FRIENDLYNAME %q\nDEVICENAME %s\nLIBPATH %s/%s\n\n", e.Name, e.DeviceName, Inside, ownBundle.Library())
		}
	}
	return errors.Join(append(faults,
		os.MkdirAll(c.Drivers, 0o755),
		os.MkdirAll(filepath.Join(c.Dir, "conf"), 0o755),
		os.WriteFile(filepath.Join(c.Dir, "conf", "readers"), []byte(conf.String()), 0o644),
		prepareBundle(c.Bundle, bundle.Dir(filepath.Join(c.Dir, string(ownBundle)))),
	)...)
}

// prepareBundle makes the libraries' mount points, and beside them a copy of the settings.
func prepareBundle(from, to bundle.Dir) error {
	if err := os.MkdirAll(filepath.Dir(to.Library()), 0o755); err != nil {
		return err
	}
	if err := errors.Join(os.WriteFile(to.Library(), nil, 0o644), os.WriteFile(to.UdevStandIn(), nil, 0o644)); err != nil {
		return err
	}
	settings, err := bounded.ReadFile(from.Plist(), plist.MaxFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return os.WriteFile(to.Plist(), settings, 0o644)
}

// startError names namespaces for the errors with which the kernel refuses to make one.
func startError(cause error) error {
	for _, refusal := range []error{syscall.EPERM, syscall.EACCES, syscall.EINVAL, syscall.ENOSPC, syscall.EUSERS} {
		if errors.Is(cause, refusal) {
			return namespaceError(cause)
		}
	}
	return fmt.Errorf("cannot start a private pcscd: %w", cause)
}

func exitError(state *os.ProcessState) error {
	if state.ExitCode() == mountRefused {
		return namespaceError(errors.New("it may not mount its folders"))
	}
	return fmt.Errorf("the private pcscd ended at once, with %v; its messages above say why", state)
}

func namespaceError(cause error) error {
	advice := "Some distributions and containers forbid user namespaces; if so, run this with sudo"
	if os.Geteuid() == 0 {
		advice = "It needs a mount namespace; in a container, that takes the capability SYS_ADMIN"
	}
	return fmt.Errorf("cannot start a private pcscd: %w. %s", cause, advice)
}
