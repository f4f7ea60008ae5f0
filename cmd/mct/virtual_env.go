package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// recordFiles name the files that the driver writes.
type recordFiles struct{ trace, apduLog string }

// prepareEnvironment sets the variables that pcscd and the command both inherit.
func prepareEnvironment(dir string, records recordFiles) error {
	if err := checkTrace(records.trace); err != nil {
		return fmt.Errorf("--trace: %w", err)
	}
	if err := checkAPDULog(records.apduLog); err != nil {
		return fmt.Errorf("--apdu-log: %w", err)
	}
	return errors.Join(
		os.Setenv(pcsc.SocketVariable, daemon.Socket(dir)),
		setRecord(settings.TraceVariable, records.trace),
		setRecord(settings.APDULogVariable, records.apduLog),
		setPath(settings.FirmwareDirVariable, cmp.Or(os.Getenv(settings.FirmwareDirVariable), dir)),
		virtual.WriteStandIns(dir),
	)
}

// checkTrace reports a file that the driver would leave alone. The driver warns of one that it cannot open.
func checkTrace(path string) error {
	if path == settings.NoFile {
		return nil
	}
	return bounded.CheckStart(path, trace.FileStart)
}

// checkAPDULog opens the log as the driver will, which could only warn of a failure.
func checkAPDULog(path string) error {
	if path == "" || path == settings.NoFile {
		return nil
	}
	if path == "-" {
		return errors.New("it takes a file, since standard output belongs to the command")
	}
	var writeErr error
	log, err := trace.OpenAPDULog(path, func(err error) { writeErr = err })
	if err != nil {
		return err
	}
	return errors.Join(writeErr, log.Close())
}

// setRecord always sets its variable: a file that the installed settings name is not this daemon's to add to.
func setRecord(variable, flag string) error {
	path := cmp.Or(flag, os.Getenv(variable), settings.NoFile)
	if path == settings.NoFile {
		return os.Setenv(variable, path)
	}
	return setPath(variable, path)
}

// setPath makes a path hold in pcscd, which has another working folder.
func setPath(variable, path string) error {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	return os.Setenv(variable, absolute)
}

// putOnPath makes `mct` this very program for the command, also where it is not installed.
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
