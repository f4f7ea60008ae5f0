package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Python is the system's own, which has the distribution's modules.
const Python = "/usr/bin/python3"

// Need skips the test unless some outside programs are installed. A name is a command, a file's
// absolute path, or "python:" and a module.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	wantRealClock(t)
	for _, program := range programs {
		var err error
		if module, isModule := strings.CutPrefix(program, "python:"); isModule {
			err = exec.Command(Python, "-c", "import "+module).Run()
			program = "the Python module " + module
		} else if filepath.IsAbs(program) {
			_, err = os.Stat(program)
		} else {
			_, err = exec.LookPath(program)
		}
		if err != nil {
			Missing(t, program+" is not installed. `make test-packages` installs or names all that the tests use")
		}
	}
}

// Missing skips a test that this machine lacks something for. With the variable TEST_STRICT, as under .ci/run, it fails it.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("TEST_STRICT") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Shared returns a path in the reference material beside the project, and skips the test if that is not there.
func Shared(t testing.TB, path string) string {
	t.Helper()
	wantRealClock(t)
	dir := filepath.Join(Root, "..", "shared")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("the reference data is not part of the project, and is not in ../shared: %v", err)
	}
	return filepath.Join(dir, path)
}

// wantRealClock is for whatever may skip: within synctest.Test, go test would report a skip as a pass.
func wantRealClock(t testing.TB) {
	t.Helper()
	const fakeClocksYear = 2000
	if time.Now().UTC().Year() == fakeClocksYear {
		t.Fatal("ask for outside programs and data before the fake clock starts")
	}
}
