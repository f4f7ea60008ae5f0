package trace_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"ifdmct/internal/driver/trace"
	"ifdmct/internal/testing/rig"
	"ifdmct/protocols/privacy"
)

func TestNewTraceAndLogAreReadableOnlyByTheirOwner(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	tracePath, logPath := filepath.Join(t.TempDir(), "trace.pcapng"), filepath.Join(t.TempDir(), "apdus.txt")
	file, err := trace.OpenFile(tracePath, false, nil)
	rig.Check(t, err)
	rig.Check(t, file.Close())
	log, err := trace.OpenAPDULog(logPath, nil)
	rig.Check(t, err)
	rig.Check(t, log.Close())
	for _, path := range []string{tracePath, logPath} {
		info, err := os.Stat(path)
		rig.Check(t, err)
		if mode := info.Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has the mode %o", filepath.Base(path), mode)
		}
	}
}

// The trace and the APDU log share the code that keeps the limit.
func TestRecordingStopsAtItsSizeLimit(t *testing.T) {
	const limit, longestLine = 256 << 20, 100
	path := filepath.Join(t.TempDir(), "apdus.txt")
	rig.Check(t, trace.CheckAPDULog(path))
	rig.Check(t, os.Truncate(path, limit-longestLine)) // a sparse file, which takes no room on the disk
	warnings := 0
	log, err := trace.OpenAPDULog(path, func(error) { warnings++ })
	rig.Check(t, err)
	for range 100 {
		log.Command("00 00", rig.Hex("FF B0 00 00 04"), privacy.APDU(privacy.Public))
	}
	rig.Check(t, log.Close())
	info, err := os.Stat(path)
	rig.Check(t, err)
	if over := info.Size() - limit; over <= 0 || over > longestLine || warnings != 1 {
		t.Errorf("the log is %d bytes over its limit, with %d warnings", over, warnings)
	}
}
