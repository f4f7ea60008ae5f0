package rig

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"
)

// Outcome is how a command ended.
type Outcome struct {
	T              T
	Command        string
	Stdout, Stderr string
	Status         int
}

// Execute runs a program to its end.
func Execute(t T, c *exec.Cmd) Outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	c.Stdout, c.Stderr = &stdout, &stderr
	if err := c.Run(); err != nil {
		if _, ended := errors.AsType[*exec.ExitError](err); !ended {
			t.Fatalf("%v", err)
		}
	}
	return Outcome{T: t, Command: c.Args[len(c.Args)-1], Stdout: stdout.String(), Stderr: stderr.String(), Status: c.ProcessState.ExitCode()}
}

// Sh runs a shell script, which stops at the first command that fails.
func Sh(t T, format string, arguments ...any) Outcome {
	t.Helper()
	return Execute(t, exec.Command("timeout", "--kill-after=5", "5m", "sh", "-ec", fmt.Sprintf(format, arguments...)))
}

// Want checks the exit status, and that each part is in the output. It looks at standard output if the status is 0, and otherwise
// at standard error.
func (o Outcome) Want(status int, parts ...string) Outcome {
	o.T.Helper()
	if o.Status != status {
		o.fail("want status %d", status)
	}
	if status != 0 {
		return o.Warns(parts...)
	}
	return o.Prints(parts...)
}

// Prints checks that each part is on standard output.
func (o Outcome) Prints(parts ...string) Outcome {
	o.T.Helper()
	return o.wantIn("standard output", o.Stdout, parts)
}

// Warns checks that each part is on standard error.
func (o Outcome) Warns(parts ...string) Outcome {
	o.T.Helper()
	return o.wantIn("standard error", o.Stderr, parts)
}

// Lacks checks that none of the parts is on standard output or standard error.
func (o Outcome) Lacks(parts ...string) Outcome {
	o.T.Helper()
	for _, part := range parts {
		if strings.Contains(o.Stdout+o.Stderr, part) {
			o.fail("want no %q", part)
		}
	}
	return o
}

func (o Outcome) wantIn(stream, text string, parts []string) Outcome {
	o.T.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			o.fail("want %q on %s", part, stream)
		}
	}
	return o
}

func (o Outcome) fail(format string, arguments ...any) {
	o.T.Helper()
	o.T.Fatalf("%.300s\n%s\nstatus: %d\nstdout: %.3000s\nstderr: %.3000s", o.Command, fmt.Sprintf(format, arguments...), o.Status, o.Stdout, o.Stderr)
}

// Lines is the output of a command that is still running.
type Lines struct {
	t     T
	lines chan string
}

// Follow reads output until it ends.
func Follow(t T, output io.Reader) Lines {
	const room = 1000 // a buffer, so that the command is not blocked when a failed test stops reading
	l := Lines{t: t, lines: make(chan string, room)}
	go func() {
		defer close(l.lines)
		for scanner := bufio.NewScanner(output); scanner.Scan(); {
			l.lines <- scanner.Text()
		}
	}()
	return l
}

// Expect waits for the next line, and checks that it has part in it.
func (l Lines) Expect(part string) {
	l.t.Helper()
	select {
	case line := <-l.lines:
		if !strings.Contains(line, part) {
			l.t.Fatalf("it says %q, want %q", line, part)
		}
	case <-time.After(Patience):
		l.t.Fatalf("it has not said %q", part)
	}
}

// WriteFile makes or replaces a file.
func WriteFile(t T, name string, data []byte) {
	t.Helper()
	Check(t, os.WriteFile(name, data, 0o644))
}

// ReadFile returns a file's content.
func ReadFile(t T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(name)
	Check(t, err)
	return data
}

// WantBytes compares what a chip holds with what it should.
func WantBytes(t T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s: the chip holds\n% .1024X, want\n% .1024X", what, got, want)
	}
}
