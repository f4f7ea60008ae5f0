package daemon

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"ifdmct/internal/install/bundle"
)

// The paths of pcscd's socket, pid file and drivers are compiled into it. paths/paths.c redirects them to Config.Dir.

// Inside is the path by which the daemon reaches Config.Dir, which it inherits as file descriptor 4.
// Unlike the real path, this one has only characters that reader.conf and LD_PRELOAD allow.
const Inside = "/proc/self/fd/4"

// The files that prepare puts into Config.Dir.
const (
	bundleLink = "driver" // a link to the bundle, not a copy, since a temporary folder may be mounted noexec
	driversDir = "drivers"
	confDir    = "conf"
)

const ownBundle = bundle.Dir(Inside + "/" + bundleLink)

// safetyCatch is pcscd's last argument, and makes it exit at once. paths.c removes the argument, but only after it
// has checked that the paths are redirected. So a pcscd without the redirection never touches the system's files.
const safetyCatch = "--version"

// changesAFile matches, under any of their names, the functions of libc that can make, change or delete a file by its path.
var changesAFile = regexp.MustCompile(
	`^_*(bind|creat|f?open|freopen|mkdir|mkfifo|mknod|(sym)?link|remove|rename|rmdir|unlink|truncate|l?chmod|l?chown|fchmodat|fchownat)(at2?)?(64)?(_2)?$`)

// checkPaths returns an error if any of pcscd's paths could not be redirected. It does not start pcscd.
func checkPaths(pcscd program, driver bundle.Dir) error {
	library := driver.PathsLibrary()
	if pcscd.socketDir == "" {
		return notPrivate(fmt.Errorf("%s does not name the folder of its socket when it is asked for its version", pcscd.path))
	}
	if len(symbols(library)) == 0 {
		return notPrivate(fmt.Errorf("%s is missing or damaged. Run `make`, or install the package again", library))
	}
	if lacked := pcscd.lackedBy(library, changesAFile.MatchString); len(lacked) > 0 {
		return notPrivate(fmt.Errorf("%s calls %s, which this release cannot redirect to private paths", pcscd.path, strings.Join(lacked, " and ")))
	}
	return nil
}

// notLoaded is the error for a pcscd that safetyCatch has ended.
func notLoaded(pcscd program, driver bundle.Dir) error {
	return notPrivate(fmt.Errorf("%s has not taken effect in %s. That needs /proc, a library of pcscd's architecture, and a pcscd that "+
		"obeys LD_PRELOAD: one that is not static, setuid or setgid, and has no file capabilities", driver.PathsLibrary(), pcscd.path))
}

func notPrivate(cause error) error {
	return fmt.Errorf("no private pcscd was started, since it would have used the system's socket: %w", cause)
}

// pathVariables returns the environment variables that tell paths.c which folders to redirect to Config.Dir.
func pathVariables(pcscd program) []string {
	return []string{
		"PRIVATE_PCSCD_IPCDIR=" + pcscd.socketDir,
		"PRIVATE_PCSCD_USBDROPDIR=" + pcscd.driversDir,
		"PCSCLITE_HP_DROPDIR=" + Inside + "/" + driversDir, // from pcscd 2.0 on, a value from the user would override the compiled path
	}
}

// prepare fills Config.Dir, in which an earlier daemon may have run.
func prepare(c Config) error {
	in := func(name ...string) string { return filepath.Join(c.Dir, filepath.Join(name...)) }
	var faults []error
	for _, stale := range []string{bundleLink, driversDir, "pcscd.comm", "pcscd.pid"} {
		faults = append(faults, os.RemoveAll(in(stale)))
	}
	switch {
	case c.Pluggable:
		faults = append(faults, listReaders(in(driversDir), c.Readers))
	case c.Drivers != "":
		faults = append(faults, os.Symlink(c.Drivers, in(driversDir)))
	default:
		faults = append(faults, os.Mkdir(in(driversDir), 0o755))
	}
	var conf strings.Builder
	if !c.Pluggable {
		for _, e := range c.Readers {
			fmt.Fprintf(&conf, "FRIENDLYNAME \"%s\"\nDEVICENAME %s\nLIBPATH %s\n\n", e.Name, e.DeviceName, ownBundle.Library())
		}
	}
	return errors.Join(append(faults,
		os.Symlink(string(c.Bundle), in(bundleLink)),
		os.MkdirAll(in(confDir), 0o755),
		os.WriteFile(in(confDir, "readers"), []byte(conf.String()), 0o644),
	)...)
}
