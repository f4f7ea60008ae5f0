package rig

import (
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"
)

// ownTest is the variable that tells a process which test it was started for.
const ownTest = "TEST_IN_THIS_PROCESS"

// HandedOff runs the current test or subtest again in a new process, in parallel with other tests. It then returns true, and the
// caller must return at once. In the new process it returns false, and the test goes on.
//
// A process can use only one pcscd at a time: libpcsclite reads the socket's path once, and 1.9.9 keeps one unlocked
// copy of the readers' states. A process of its own also lets a parallel test change its folder and its environment.
func HandedOff(t *testing.T) bool {
	t.Helper()
	if os.Getenv(ownTest) == t.Name() {
		return false
	}
	t.Parallel()
	output, err := startAgainFor(t).CombinedOutput()
	said := regexp.MustCompile(`(?m)^(=== .*|\s*--- PASS.*|PASS|FAIL)\n`).ReplaceAllString(string(output), "")
	switch {
	case err != nil:
		t.Fatalf("%v\n%s", err, said)
	case strings.Contains(said, "--- SKIP"):
		t.Skip(said)
	case !strings.Contains(string(output), "--- PASS: "+t.Name()+" ("):
		t.Fatalf("the new process has not run the test:\n%s", output)
	case said != "":
		t.Log(said)
	}
	return true
}

// Parallel replaces t.Parallel in a test whose subtests call HandedOff. It does nothing in the subtests' own processes, because a
// parallel test may not change its folder.
func Parallel(t *testing.T) {
	if os.Getenv(ownTest) == "" {
		t.Parallel()
	}
}

// startAgainFor returns a command that runs this test program again with the same flags, but for the test t alone.
func startAgainFor(t *testing.T) *exec.Cmd {
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	var arguments []string
	flag.Visit(func(f *flag.Flag) {
		if f.Name == "test.run" {
			asked := strings.Split(f.Value.String(), "/")
			levels = append(levels, asked[min(len(levels), len(asked)):]...)
		} else if !strings.HasPrefix(f.Name, "test.") {
			arguments = append(arguments, "-"+f.Name+"="+f.Value.String())
		}
	})
	arguments = append(arguments, "-test.v", "-test.run="+strings.Join(levels, "/"))
	if deadline, ok := t.Deadline(); ok {
		const early = 5 * time.Second // the new process must time out first, so that its stacks are reported and not ours
		arguments = append(arguments, "-test.timeout="+max(time.Until(deadline)-early, time.Second).String())
	}
	c := exec.Command(program, arguments...)
	c.Dir, c.Env = startDir, append(os.Environ(), ownTest+"="+t.Name())
	return c
}

// These are looked up before any test changes the current folder. Errors can be ignored here, because starting the program
// would then fail.
var (
	program, _  = os.Executable()
	startDir, _ = os.Getwd()
)
