package safe

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestPanicInATimerIsLoggedAndTheProcessGoesOn(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	stderr, err := syscall.Dup(syscall.Stderr)
	if err = errors.Join(err, syscall.Dup3(int(log.Fd()), syscall.Stderr, 0)); err != nil {
		t.Fatal(err)
	}
	Callback(func() { panic("on purpose") })()
	if err := errors.Join(syscall.Dup3(stderr, syscall.Stderr, 0), syscall.Close(stderr), log.Close()); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(log.Name()); !strings.HasPrefix(string(got), "ifd-mct: internal error: on purpose") {
		t.Errorf("standard error has %q, %v", got, err)
	}
}
