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

// Run runs a subtest on a fake clock, in parallel with the test's other subtests.
func Run(t *testing.T, name string, f func(t *testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, f)
	})
}

// Each calls Run once for each name.
func Each(t *testing.T, names []string, f func(t *testing.T, name string)) {
	t.Helper()
	for _, name := range names {
		Run(t, name, func(t *testing.T) { f(t, name) })
	}
}

// Labelled returns a T that starts each failure's message with a label. Use it to name the cases of a test on a fake clock, since
// such a test cannot have subtests.
func Labelled(t T, label string) T { return labelled{T: t, label: label} }

type labelled struct {
	T
	label string
}

func (l labelled) Fatalf(format string, arguments ...any) {
	l.Helper()
	l.T.Fatalf("%s: %s", l.label, fmt.Sprintf(format, arguments...))
}

// Switchboard connects a driver in this process to virtual readers. It replaces sockets, because the fake clock does not advance
// while a goroutine waits on a socket.
type Switchboard struct {
	mu      sync.Mutex
	readers map[string]*virtual.Reader
	asleep  atomic.Int64
}

// Add registers a reader, and returns the device name under which the driver can open it.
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

// Dial connects to a reader that has been added. Assign it to ifdhandler.Handler.DialSocket.
func (s *Switchboard) Dial(path string) (io.ReadWriteCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	reader, found := s.readers[path]
	if !found {
		return nil, fmt.Errorf("no reader has been added as %s", path)
	}
	return reader.Dial(), nil
}

// TimeAsleep returns the total length of the suspends so far. Assign it to ifdhandler.Handler.TimeAsleep.
func (s *Switchboard) TimeAsleep() time.Duration { return time.Duration(s.asleep.Load()) }

// Suspend imitates a suspend of one hour, during which the driver's clock stands still. It calls meanwhile with the reader's lock
// held. The reader sends no notice of any change that meanwhile makes.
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
