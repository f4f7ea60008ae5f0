package main

import (
	"errors"
	"fmt"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
)

// recordFiles name the files that the driver writes.
type recordFiles struct{ trace, apduLog string }

// check opens the files as the driver will, which could only warn of a failure.
func (r recordFiles) check() error {
	if err := checkRecord(r.trace, trace.CheckFile); err != nil {
		return fmt.Errorf("--trace: %w", err)
	}
	if err := checkRecord(r.apduLog, trace.CheckAPDULog); err != nil {
		return fmt.Errorf("--apdu-log: %w", err)
	}
	return nil
}

func checkRecord(path string, check func(path string) error) error {
	switch path {
	case "", settings.NoFile:
		return nil
	case "-":
		return errors.New("it takes a file, since standard output belongs to the command")
	}
	return check(path)
}
