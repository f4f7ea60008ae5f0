package rig

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
	"ifdmct/internal/virtual/usbip"
)

// RunDir is where every pcscd of this process has its socket: libpcsclite learns the path only once.
var RunDir string

// Main is TestMain for the lanes that start pcscd.
func Main(m *testing.M) int {
	var err error
	RunDir, err = os.MkdirTemp("/tmp", "ifd-mct-")
	if err == nil {
		defer os.RemoveAll(RunDir)
		err = errors.Join(os.Setenv(pcsc.SocketVariable, daemon.Socket(RunDir)), virtual.WriteStandIns(RunDir), os.Chmod(RunDir, 0o755))
	}
	if err != nil {
		fmt.Println(err)
		return 1
	}
	return m.Run()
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

// WantSilence fails the test if pcscd has died, or if anything in it but pcscd's own code has logged.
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
	config.Dir, config.Bundle, config.Log = RunDir, bundle.Dir(Built(bundle.Name)), d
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

// Context connects to pcscd until the test ends.
func Context(t T) pcsc.Context {
	t.Helper()
	context, err := pcsc.EstablishContext()
	Check(t, err)
	t.Cleanup(func() { _ = context.Release() }) // pcscd may be gone by then
	return context
}

// Slot is a virtual reader's first slot, as a client of pcscd sees it.
type Slot struct {
	*virtual.Reader
	pcsc.Context
	Name string
	// LosesNotices is for a driver that cannot be relied on to tell pcscd of a card. Never set it for ours.
	LosesNotices bool
}

// AwaitCard waits until pcscd has seen a card come or go.
func (s Slot) AwaitCard(t T, present bool) pcsc.State {
	t.Helper()
	const overdue = 500 * time.Millisecond
	seen := func(state pcsc.State) bool { return state&pcsc.Present != 0 == present }
	deadline := time.Now().Add(Patience)
	state, err := pcsc.Await(s.Context, s.Name, overdue, seen)
	for errors.Is(err, pcsc.ErrTimeout) && time.Now().Before(deadline) {
		if s.LosesNotices {
			s.prompt(t)
		}
		state, err = pcsc.Await(s.Context, s.Name, overdue, seen)
	}
	if err != nil {
		t.Fatalf("%s: waiting for present=%t: %v", s.Name, present, err)
	}
	return state
}

// prompt makes pcscd ask the reader for its card, as it does whenever a slot's last connection ends.
func (s Slot) prompt(t T) {
	t.Helper()
	c, err := s.Connect(s.Name, pcsc.Direct, pcsc.NoProtocol)
	Check(t, err)
	Check(t, c.Disconnect(pcsc.Leave))
}

// AwaitNotices waits until the driver has taken the reader's notices. A test can change cards faster than
// they arrive, and a late one looks like a swap.
func AwaitNotices(t T, reader *virtual.Reader) {
	t.Helper()
	last := reader.Descriptors.Interfaces[len(reader.Descriptors.Interfaces)-1]
	if slices.ContainsFunc(last.Endpoints, func(e usbip.Endpoint) bool { return e.Interrupt }) {
		Eventually(t, "the interrupt pipe", reader.Listening)
	}
}

// Load replaces the card, and waits until pcscd has powered the new one.
func (s Slot) Load(t T, card *virtual.Card) pcsc.State {
	t.Helper()
	s.Remove()
	s.awaitMove(t, false)
	s.Insert(card)
	return s.awaitMove(t, true)
}

func (s Slot) awaitMove(t T, present bool) pcsc.State {
	t.Helper()
	if !s.LosesNotices {
		AwaitNotices(t, s.Reader)
	}
	return s.AwaitCard(t, present)
}

// Use loads a card and connects to it for the time of f.
func (s Slot) Use(t T, card *virtual.Card, f func(pcsc.Card)) {
	t.Helper()
	s.Load(t, card)
	c, err := s.Connect(s.Name, pcsc.Shared, pcsc.AnyProtocol)
	Check(t, err)
	defer c.Disconnect(pcsc.Leave) //nolint:errcheck // f may have removed the card
	f(c)
}

// RunMemory runs the whole memory-card scenario.
func (s Slot) RunMemory(t T, card *virtual.Card, dialect Dialect) {
	t.Helper()
	s.Use(t, card, func(c pcsc.Card) {
		atr, err := c.Status()
		Check(t, err)
		(&Session{T: t, Conn: c, Reader: s.Reader, Card: card, ATR: atr, Dialect: dialect}).Run()
	})
}

// RunEcho has both processor cards echo data of several sizes.
func (s Slot) RunEcho(t T) {
	t.Helper()
	for _, name := range []string{"t0", "t1"} {
		s.Use(t, Card(t, name), func(c pcsc.Card) {
			// 52 and 48 bytes make answers of exactly one packet.
			for _, n := range []int{1, 48, 52, 255} {
				Check(t, Echo(c, name == "t0", Random(1, n)))
			}
		})
	}
}
