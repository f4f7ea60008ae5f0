package main

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// prepareEnvironment sets the variables that pcscd and the command both inherit.
func prepareEnvironment(dir string, records recordFiles) error {
	return errors.Join(
		os.Setenv(pcsc.SocketVariable, daemon.Socket(dir)),
		setRecord(settings.TraceVariable, records.trace),
		setRecord(settings.APDULogVariable, records.apduLog),
		setPath(settings.FirmwareDirVariable, cmp.Or(os.Getenv(settings.FirmwareDirVariable), dir)),
		virtual.WriteStandIns(dir),
	)
}

// setRecord sets the variable that names the trace or the APDU log. It does so even if no file is wanted.
// Otherwise the private pcscd would write to a file that the installed settings name for the system's pcscd.
func setRecord(variable, flag string) error {
	path := cmp.Or(flag, os.Getenv(variable), settings.NoFile)
	if path == settings.NoFile {
		return os.Setenv(variable, path)
	}
	return setPath(variable, path)
}

// setPath sets a variable to the absolute form of a path, because pcscd runs in another working folder.
func setPath(variable, path string) error {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	return os.Setenv(variable, absolute)
}

// putOnPath puts this program first on the PATH, so that the command can run `mct` even if it is not installed.
func putOnPath(dir string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	bin := filepath.Join(dir, "bin")
	if err := os.Mkdir(bin, 0o755); err != nil {
		return err
	}
	if err := os.Symlink(self, filepath.Join(bin, "mct")); err != nil {
		return err
	}
	return os.Setenv("PATH", bin+":"+cmp.Or(os.Getenv("PATH"), "/usr/local/bin:/usr/bin:/bin"))
}
