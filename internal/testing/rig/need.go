package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Python is the path of the system's own Python, which can import the modules that the distribution has installed.
const Python = "/usr/bin/python3"

// Need skips the test unless all the named outside programs are installed. A name is a command, the absolute path of a file, or
// "python:" followed by the name of a module.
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

// Missing skips a test because this machine lacks something that the test needs. If TEST_STRICT is set, as it is by .ci/run, the
// test fails instead.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("TEST_STRICT") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Shared returns a path within ../shared, the folder of reference data beside the project. It skips the test if that
// folder is absent.
func Shared(t testing.TB, path string) string {
	t.Helper()
	wantRealClock(t)
	dir := filepath.Join(Root, "..", "shared")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("the reference data is not part of the project, and is not in ../shared: %v", err)
	}
	return filepath.Join(dir, path)
}

// wantRealClock fails the test if the fake clock is running. A function that may skip calls it first, because go test would report
// a skip within synctest.Test as a pass.
func wantRealClock(t testing.TB) {
	t.Helper()
	const fakeClocksYear = 2000
	if time.Now().UTC().Year() == fakeClocksYear {
		t.Fatal("ask for outside programs and data before the fake clock starts")
	}
}
