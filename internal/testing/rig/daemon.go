package rig

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// RunDir is the folder in which every pcscd of this process has its socket. They all use the same path, because libpcsclite reads
// the path only once.
var RunDir string

// Main does the work of TestMain for the test packages that start pcscd.
func Main(m *testing.M) int {
	var err error
	RunDir, err = os.MkdirTemp("/tmp", "ifd-mct-")
	if err == nil {
		defer os.RemoveAll(RunDir)
		err = errors.Join(os.Setenv(pcsc.SocketVariable, daemon.Socket(RunDir)), os.Setenv("XDG_STATE_HOME", RunDir), virtual.WriteStandIns(RunDir), os.Chmod(RunDir, 0o755))
	}
	if err != nil {
		fmt.Println(err)
		return 1
	}
	return m.Run()
}

// NeedPcscd skips the test unless pcscd is installed.
func NeedPcscd(t testing.TB) {
	t.Helper()
	if _, err := daemon.FindProgram(); err != nil {
		Missing(t, err.Error())
	}
}

// Built returns the path of something that make has built.
func Built(name string) string { return filepath.Join(Root, "build", name) }

// Daemon is a private pcscd.
type Daemon struct {
	*daemon.Daemon
	mu  sync.Mutex
	log bytes.Buffer
}

func (d *Daemon) Write(text []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.Write(text)
}

// Log returns what pcscd has logged.
func (d *Daemon) Log() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.log.String()
}

var pcscdsOwnLine = regexp.MustCompile(`(?m)^\d{8} \S+\.c:\d+:.*\n`)

// WantSilence fails the test if pcscd has died, or if its log has any line that is not from pcscd's own code, such as a line
// from the driver.
func (d *Daemon) WantSilence(t T) {
	t.Helper()
	if log := pcscdsOwnLine.ReplaceAllString(d.Log(), ""); log != "" || !d.Running() {
		t.Fatalf("pcscd is running: %t. Logged:\n%s", d.Running(), log)
	}
}

// Start runs pcscd until the test ends.
func Start(t testing.TB, config daemon.Config) *Daemon {
	t.Helper()
	d := &Daemon{}
	config.Dir, config.Bundle, config.Log = RunDir, cmp.Or(config.Bundle, bundle.Dir(Built(bundle.Name))), d
	config.Env = append([]string{settings.FirmwareDirVariable + "=" + daemon.Inside}, config.Env...)
	var err error
	d.Daemon, err = daemon.Start(t.Context(), config)
	if err != nil {
		t.Fatalf("%v\n%s", err, d.Log())
	}
	t.Cleanup(func() {
		d.Kill()
		if t.Failed() {
			log := d.Log()
			t.Logf("pcscd ended with %v", d.State())
			t.Logf("the end of pcscd's log:\n%s", log[max(len(log)-1500, 0):])
		}
	})
	return d
}

var sockets int

// StartWith runs a pcscd that has the readers in its reader.conf, and gives each a client of its own.
func StartWith(t testing.TB, config daemon.Config, readers ...*virtual.Reader) (*Daemon, []Slot) {
	t.Helper()
	for i, reader := range readers {
		sockets++
		socket := fmt.Sprint("reader", sockets)
		listener, err := reader.Listen(filepath.Join(RunDir, socket))
		Check(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		config.Readers = append(config.Readers, daemon.Entry{Name: fmt.Sprintf("%s %d", reader.Model.Name, i), DeviceName: reader.DeviceName(daemon.Inside + "/" + socket)})
	}
	d := Start(t, config)
	var slots []Slot
	for i, reader := range readers {
		slots = append(slots, Slot{Reader: reader, Context: SlotContext(t), Name: fmt.Sprintf("%s %02X 00", config.Readers[i].Name, i)})
	}
	return d, slots
}

// Terminate ends pcscd as systemd does.
func (d *Daemon) Terminate(t T) {
	t.Helper()
	Check(t, syscall.Kill(d.PID(), syscall.SIGTERM))
	Eventually(t, "pcscd to end", func() bool { return !d.Running() })
}

// Status returns a number from the daemon's /proc/PID/status, such as "VmRSS" or "Threads".
func (d *Daemon) Status(t T, key string) int {
	return StatusOf(t, fmt.Sprintf("/proc/%d/status", d.PID()), key)
}

// StatusOf returns a number from a status file in /proc.
func StatusOf(t T, path, key string) int {
	text, err := os.ReadFile(path)
	Check(t, err)
	_, rest, _ := strings.Cut(string(text), "\n"+key+":")
	value, err := strconv.Atoi(strings.Fields(rest)[0])
	Check(t, err)
	return value
}

// Descriptors counts the daemon's open files.
func (d *Daemon) Descriptors(t T) int {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", d.PID()))
	Check(t, err)
	return len(entries)
}

// EstablishContext is the function through which all tests connect to a real pcscd. `make test-scard` replaces it with
// another PC/SC binding.
var EstablishContext = pcsc.EstablishContext

// Context returns a connection to pcscd, which is released when the test ends.
func Context(t T) pcsc.Context {
	t.Helper()
	context, err := EstablishContext()
	Check(t, err)
	t.Cleanup(func() { _ = context.Release() }) // pcscd may be gone by then
	return context
}
