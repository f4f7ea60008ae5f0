package rig

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"ifdmct/internal/virtual"
)

// RunInTurn runs a subtest on a fake clock, and returns when it has ended.
func RunInTurn(t *testing.T, name string, f func(t *testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

// Run runs a subtest on a fake clock, side by side with the test's others.
func Run(t *testing.T, name string, f func(t *testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, f)
	})
}

// Each is Run for each of some names.
func Each(t *testing.T, names []string, f func(t *testing.T, name string)) {
	t.Helper()
	for _, name := range names {
		Run(t, name, func(t *testing.T) { f(t, name) })
	}
}

// Labelled starts each failure's message with a label. It is for the cases within a test on a fake clock, which can have no subtests.
func Labelled(t T, label string) T { return labelled{T: t, label: label} }

type labelled struct {
	T
	label string
}

func (l labelled) Fatalf(format string, arguments ...any) {
	l.Helper()
	l.T.Fatalf("%s: %s", l.label, fmt.Sprintf(format, arguments...))
}

// Switchboard connects a driver in this process to virtual readers. It takes the place of sockets, which would stop a fake clock.
type Switchboard struct {
	mu      sync.Mutex
	readers map[string]*virtual.Reader
	asleep  atomic.Int64
}

// Add returns the device name under which the driver reaches a reader.
func (s *Switchboard) Add(reader *virtual.Reader) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.readers == nil {
		s.readers = map[string]*virtual.Reader{}
	}
	path := fmt.Sprint("reader", len(s.readers))
	s.readers[path] = reader
	return reader.DeviceName(path)
}

// Dial is for ifdhandler.Handler.DialSocket.
func (s *Switchboard) Dial(path string) (io.ReadWriteCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	reader, found := s.readers[path]
	if !found {
		return nil, fmt.Errorf("no reader has been added as %s", path)
	}
	return reader.Dial(), nil
}

// TimeAsleep is for ifdhandler.Handler.TimeAsleep.
func (s *Switchboard) TimeAsleep() time.Duration { return time.Duration(s.asleep.Load()) }

// Suspend puts the machine to sleep for an hour, which takes no time on the driver's clock.
// meanwhile runs under the reader's lock, and the reader sends no notice of what it does.
func (s *Switchboard) Suspend(reader *virtual.Reader, losesPower bool, meanwhile func()) {
	reader.Do(func() {
		s.asleep.Add(int64(time.Hour))
		reader.FailInterrupt()
		meanwhile()
		reader.LoseNotices()
		if losesPower {
			reader.SuspendLocked()
		}
	})
}
