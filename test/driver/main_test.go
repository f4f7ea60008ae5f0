// Package driver tests the driver's handler against virtual readers. Both run in one process, so that the race detector sees both.
//
// The tests run on the fake clock of testing/synctest. Time passes only when every goroutine waits, so the driver's
// real time-outs cost nothing, and no result depends on the machine's speed.
package driver

import (
	"errors"
	"flag"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/atr"
)

var workDir string

func TestMain(m *testing.M) {
	var err error
	workDir, err = os.MkdirTemp("/tmp", "ifd-mct-")
	if err == nil {
		// A default, which -rapid.seed overrides.
		err = errors.Join(virtual.WriteStandIns(workDir), flag.Set("rapid.seed", "7816"))
	}
	if err != nil {
		panic(err)
	}
	code := m.Run()
	_ = os.RemoveAll(workDir)
	os.Exit(code)
}

// testbed is a handler with one reader. Its methods use the handler as pcscd would.
type testbed struct {
	*ifdhandler.Handler
	t        rig.T
	readers  *rig.Switchboard
	reader   *virtual.Reader
	name     string
	lun      ifdhandler.Lun
	protocol ifdhandler.Protocol
	atr      []byte

	mu       sync.Mutex
	warnings []error
}

func newTestbed(t rig.T, reader *virtual.Reader, environment ...string) *testbed {
	t.Helper()
	environment = append(environment, settings.FirmwareDirVariable+"="+workDir)
	s, err := settings.Load(nil, func(name string) string {
		i := slices.IndexFunc(environment, func(e string) bool { return strings.HasPrefix(e, name+"=") })
		if i < 0 {
			return ""
		}
		return environment[i][len(name)+1:]
	})
	rig.Check(t, err)
	b := &testbed{t: t, readers: &rig.Switchboard{}, reader: reader}
	b.name = b.readers.Add(reader)
	b.Handler = ifdhandler.New(s, func(err error) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.warnings = append(b.warnings, err)
	})
	b.DialSocket, b.TimeAsleep = b.readers.Dial, b.readers.TimeAsleep
	t.Cleanup(func() { _ = b.Close(b.lun) }) // it may not be open
	return b
}

// open opens a reader that holds card, which may be nil.
func open(t rig.T, reader *virtual.Reader, card *virtual.Card, environment ...string) *testbed {
	t.Helper()
	if card != nil {
		reader.Insert(card)
	}
	b := newTestbed(t, reader, environment...)
	rig.Check(t, b.Open(0, b.name))
	b.awaitNotices()
	return b
}

// connected is like open, but also powers the card up and chooses its protocol.
func connected(t rig.T, readerName string, card *virtual.Card, environment ...string) *testbed {
	t.Helper()
	b := open(t, rig.Reader(t, readerName), card, environment...)
	rig.Check(t, b.connect())
	return b
}

// sibling opens another Lun of the same handler, and returns a testbed for it.
func (b *testbed) sibling(lun ifdhandler.Lun, reader *virtual.Reader, name string) *testbed {
	b.t.Helper()
	rig.Check(b.t, b.Open(lun, name))
	b.t.Cleanup(func() { _ = b.Close(lun) })
	return &testbed{Handler: b.Handler, t: b.t, readers: b.readers, reader: reader, name: name, lun: lun}
}

// awaitNotices waits until the driver has received all the reader's notices.
func (b *testbed) awaitNotices() {
	b.t.Helper()
	rig.AwaitNotices(b.t, b.reader)
}

// logged returns the driver's warnings.
func (b *testbed) logged() []error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.warnings)
}

func (b *testbed) present() bool {
	b.t.Helper()
	present, err := b.Presence(b.lun)
	rig.Check(b.t, err)
	return present
}

// load replaces the card.
func (b *testbed) load(card *virtual.Card) {
	b.t.Helper()
	b.reader.Remove()
	b.awaitNotices()
	rig.Eventually(b.t, "the removal", func() bool { return !b.present() })
	b.reader.Insert(card)
	b.awaitNotices()
	rig.Eventually(b.t, "the insertion", b.present)
}

func (b *testbed) power(action ifdhandler.Action) (err error) {
	_, err = b.Presence(b.lun)
	if err == nil {
		b.atr, err = b.Power(b.lun, action)
	}
	return err
}

// connect powers up, then tries T=1 and falls back as pcscd does.
func (b *testbed) connect() error {
	if err := b.power(ifdhandler.PowerUp); err != nil {
		return err
	}
	parsed, err := atr.Parse(b.atr)
	if err != nil {
		return err
	}
	b.protocol = ifdhandler.T0
	if parsed.Offers(atr.T1) {
		b.protocol = ifdhandler.T1
	}
	err = b.SetProtocol(b.lun, b.protocol)
	if errors.Is(err, ifdhandler.ErrProtocol) && b.protocol == ifdhandler.T1 && parsed.Default() == atr.T0 {
		b.protocol, err = ifdhandler.T0, nil
	}
	return err
}

func (b *testbed) Transmit(command []byte) ([]byte, error) {
	return b.Handler.Transmit(b.lun, b.protocol, command)
}

func (b *testbed) echo(n int) error {
	return rig.Echo(b, b.protocol == ifdhandler.T0, rig.Random(uint64(n), n))
}

func (b *testbed) script(lines ...string) {
	b.t.Helper()
	rig.Script(b.t, b, lines...)
}

// record starts recording the CCID messages that a reader is sent. It returns a function that gives the messages so far.
func record(r *virtual.Reader) func() [][]byte {
	var messages [][]byte
	r.Do(func() { rig.CCID(r).OnCommand = func(m []byte) { messages = append(messages, slices.Clone(m)) } })
	return func() (sent [][]byte) {
		r.Do(func() { sent = slices.Clone(messages) })
		return sent
	}
}

func count(messages [][]byte, kind byte) (n int) {
	for _, m := range messages {
		if m[0] == kind {
			n++
		}
	}
	return n
}

// locked calls get with the reader's lock held, so that get can read virtual hardware that the driver is using.
func locked[V any](r *virtual.Reader, get func() V) (value V) {
	r.Do(func() { value = get() })
	return value
}

// promptly fails the test if f waits for a time-out. On the fake clock, such a wait would otherwise go unnoticed.
func promptly(t rig.T, f func()) {
	t.Helper()
	const shortestTimeout = 3 * time.Second // that of a control transfer
	began := time.Now()
	f()
	if took := time.Since(began); took >= shortestTimeout {
		t.Fatalf("it took %v", took)
	}
}

func wantError(t rig.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Fatalf("got error %v, want one with %q", err, part)
	}
}

func wantEqual[V comparable](t rig.T, what string, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// withTCK returns an ATR with its check byte, TCK, appended.
func withTCK(format string, arguments ...any) []byte {
	raw := rig.Hex(format, arguments...)
	var sum byte
	for _, b := range raw[1:] {
		sum ^= b
	}
	return append(raw, sum)
}
