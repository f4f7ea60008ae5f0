//go:build pcscd

// Package pcscd tests what make has built, through a real pcscd. Run it with `make test-pcscd`.
package pcscd

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

func TestMain(m *testing.M) {
	if err := os.Setenv("PATH", rig.Built("")+":"+os.Getenv("PATH")); err != nil {
		panic(err)
	}
	// A default, which -rapid.seed overrides.
	if err := flag.Set("rapid.seed", "7816"); err != nil {
		panic(err)
	}
	os.Exit(rig.Main(m))
}

var sockets int

// serve offers the readers on sockets, and returns their reader.conf entries.
func serve(t *testing.T, readers ...*virtual.Reader) (entries []daemon.Entry) {
	for i, reader := range readers {
		sockets++
		socket := fmt.Sprint("reader", sockets)
		listener, err := reader.Listen(filepath.Join(rig.RunDir, socket))
		rig.Check(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		entries = append(entries, daemon.Entry{Name: fmt.Sprintf("%s %d", reader.Model.Name, i), DeviceName: reader.DeviceName(daemon.Inside + "/" + socket)})
	}
	return entries
}

// start runs a pcscd with the named readers, each with a client of its own.
func start(t *testing.T, config daemon.Config, names ...string) (*rig.Daemon, []rig.Slot) {
	t.Helper()
	var readers []*virtual.Reader
	for _, name := range names {
		readers = append(readers, rig.Reader(t, name))
	}
	return startWith(t, config, readers...)
}

func startWith(t *testing.T, config daemon.Config, readers ...*virtual.Reader) (*rig.Daemon, []rig.Slot) {
	t.Helper()
	config.Readers = serve(t, readers...)
	d := rig.Start(t, config)
	var slots []rig.Slot
	for i, reader := range readers {
		slots = append(slots, rig.Slot{Reader: reader, Context: rig.Context(t), Name: fmt.Sprintf("%s %02X 00", config.Readers[i].Name, i)})
	}
	return d, slots
}

// inBatches runs f on all the named readers, of which one pcscd takes at most 16.
func inBatches(t *testing.T, names []string, f func(*testing.T, *rig.Daemon, []rig.Slot)) {
	const batches = 2
	for first := range batches {
		var batch []string
		for i := first; i < len(names); i += batches {
			batch = append(batch, names[i])
		}
		t.Run("batch", func(t *testing.T) {
			d, slots := start(t, daemon.Config{}, batch...)
			f(t, d, slots)
		})
	}
}

// outcome is how a command ended.
type outcome struct {
	t              *testing.T
	stdout, stderr string
	status         int
}

func execute(t *testing.T, c *exec.Cmd) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	c.Stdout, c.Stderr = &stdout, &stderr
	if err := c.Run(); err != nil {
		if _, ended := errors.AsType[*exec.ExitError](err); !ended {
			t.Fatal(err)
		}
	}
	return outcome{t, stdout.String(), stderr.String(), c.ProcessState.ExitCode()}
}

// sh runs a shell command in the test's folder, with build/ on the path.
func sh(t *testing.T, format string, arguments ...any) outcome {
	t.Helper()
	return execute(t, exec.Command("timeout", "--kill-after=5", "5m", "sh", "-ec", fmt.Sprintf(format, arguments...)))
}

// want checks the status, and that each part is in the output: on standard error if the command failed.
func (o outcome) want(status int, parts ...string) outcome {
	o.t.Helper()
	text := o.stdout
	if status != 0 {
		text = o.stderr
	}
	missing := false
	for _, part := range parts {
		missing = missing || !strings.Contains(text, part)
	}
	if o.status != status || missing {
		o.t.Fatalf("want status %d and %q, got status %d\nstdout: %.3000s\nstderr: %.3000s", status, parts, o.status, o.stdout, o.stderr)
	}
	return o
}

func inTempDir(t *testing.T) { t.Chdir(t.TempDir()) }

func write(t *testing.T, name string, data []byte) { rig.Check(t, os.WriteFile(name, data, 0o644)) }

func read(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(name)
	rig.Check(t, err)
	return data
}
