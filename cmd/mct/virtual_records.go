package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"ifdmct/cmd/mct/internal/bench"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
)

// recordFiles name the files that the driver writes.
type recordFiles struct{ trace, apduLog string }

// check opens the files in the way that the driver will, so that a bad file stops `mct virtual` before
// it starts. The driver itself could only log a warning.
func (r recordFiles) check(readers []bench.Reader) error {
	if err := r.checkUnshared(readers); err != nil {
		return err
	}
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

// namedFile is a path, and the flag that gave it.
type namedFile struct{ flag, path string }

// checkUnshared returns an error if a recording's file is also named by another flag. Checking what
// the file holds is not enough, because the file may not exist yet.
func (r recordFiles) checkUnshared(readers []bench.Reader) error {
	recordings := []namedFile{{"trace", r.trace}, {"apdu-log", r.apduLog}}
	recordings = slices.DeleteFunc(recordings, func(f namedFile) bool { return f.path == settings.NoFile })
	var images []namedFile
	for _, reader := range readers {
		recordings = append(recordings, namedFile{"vcd", reader.VCD})
		images = append(images, namedFile{"image", reader.Image})
	}
	for i, recording := range recordings {
		for _, other := range slices.Concat(recordings[i+1:], images) {
			if isOneFile(recording.path, other.path) {
				return fmt.Errorf("--%s and --%s both name %s. Give each a file of its own", recording.flag, other.flag, recording.path)
			}
		}
	}
	return nil
}

// isOneFile reports that two paths lead to the same regular file, or will once it is made.
func isOneFile(a, b string) bool {
	if a == "" || b == "" {
		return false
	}
	if info, err := os.Stat(a); err == nil {
		return info.Mode().IsRegular() && bench.SameFile(a, b)
	}
	return filepath.Base(a) == filepath.Base(b) && bench.SameFile(filepath.Dir(a), filepath.Dir(b))
}
