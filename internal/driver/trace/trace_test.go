package trace_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"ifdmct/internal/driver/trace"
	"ifdmct/internal/testing/rig"
)

func TestOnlyARegularFileIsTracedTo(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{fifo, os.DevNull} {
		if _, err := trace.OpenFile(path, false, nil); err == nil {
			t.Errorf("%s was accepted", path)
		}
	}
}

func TestFileOfAnotherKindIsLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "card.bin")
	for _, content := range []string{"\xA2\x13\x10\x91", "\n", "#"} {
		rig.WriteFile(t, path, []byte(content))
		_, traceErr := trace.OpenFile(path, false, nil)
		_, logErr := trace.OpenAPDULog(path, nil)
		if traceErr == nil || logErr == nil {
			t.Errorf("a file with %q: the trace gives %v, and the log %v", content, traceErr, logErr)
		}
		rig.WantBytes(t, "the file", rig.ReadFile(t, path), []byte(content))
	}
}
