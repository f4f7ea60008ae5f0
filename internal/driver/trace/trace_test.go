package trace_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"ifdmct/internal/driver/trace"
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
