package rig

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// ByDepth picks the size of a test by the variable TEST_DEPTH: unset for `make test`, long for `make test-long`, soak for `make soak`.
func ByDepth[V any](quick, long, soak V) V {
	switch depth := os.Getenv("TEST_DEPTH"); depth {
	case "":
		return quick
	case "long":
		return long
	case "soak":
		return soak
	default:
		panic(fmt.Sprintf("TEST_DEPTH is %q: use long or soak, or leave it unset", depth))
	}
}

// Python is the system's own, which has the distribution's modules.
const Python = "/usr/bin/python3"

// Need skips the test unless some outside programs are installed. "python:NAME" stands for a module of Python.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		var err error
		if module, isModule := strings.CutPrefix(program, "python:"); isModule {
			err = exec.Command(Python, "-c", "import "+module).Run()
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
