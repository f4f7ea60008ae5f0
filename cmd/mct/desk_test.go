package main

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"ifdmct/cmd/mct/internal/session"
	"ifdmct/cmd/mct/internal/system"
	"ifdmct/internal/driver/settings"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/pcscdmodel"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
)

// desk is what a user has in front of them: one reader, an empty folder to work in, and the tool. The tool runs in the test's process.
type desk struct {
	t       *testing.T
	slot    rig.Slot
	pcscd   session.Daemon
	env     map[string]string
	stdin   string
	signals keyboard
	machine system.Machine // has no USB devices and no installed driver
}

func newDesk(t *testing.T, slot rig.Slot, pcscd session.Daemon) *desk {
	t.Chdir(t.TempDir())
	// A batch claims its reader under the socket's name, so each desk needs a name of its own.
	env := map[string]string{"XDG_STATE_HOME": t.TempDir(), pcsc.SocketVariable: t.TempDir()}
	return &desk{t: t, slot: slot, pcscd: pcscd, env: env, machine: system.Machine{Root: "machine", Bundle: bundle.Dir("machine/" + bundle.Name)}}
}

// defaultSettings returns the driver's default settings, with a stand-in for Alcor's overlay.
func defaultSettings(t *testing.T) settings.Settings {
	s, err := settings.Load(nil, func(string) string { return "" })
	rig.Check(t, err)
	s.FirmwareDir = folderWithOverlays(t)
	return s
}

func folderWithOverlays(t *testing.T) string {
	dir := t.TempDir()
	rig.Check(t, virtual.WriteStandIns(dir))
	return dir
}

// onModel runs f on a fake clock, with a model of pcscd. Tests use atDesk instead, unless they need the fake clock.
func onModel(t *testing.T, reader *virtual.Reader, f func(*testing.T, *desk)) {
	onModelWith(t, reader, defaultSettings(t), f)
}

func onModelWith(t *testing.T, reader *virtual.Reader, s settings.Settings, f func(*testing.T, *desk)) {
	synctest.Test(t, func(t *testing.T) {
		slot := pcscdmodel.Start(t, reader, s)
		f(t, newDesk(t, slot, func() (pcsc.Context, error) { return slot.Context, nil }))
	})
}

// onEach runs f as a subtest for each of the named readers.
func onEach(t *testing.T, readers []string, f func(*testing.T, *desk)) {
	for _, name := range readers {
		t.Run(name, func(t *testing.T) { atDesk(t, rig.Reader(t, name), f) })
	}
}

func on(t *testing.T, reader string, f func(*testing.T, *desk)) { onEach(t, []string{reader}, f) }

// onEveryFamilyAndCard runs f for each family and kind of card, with MCT_CODE set.
func onEveryFamilyAndCard(t *testing.T, f func(t *testing.T, d *desk, kind string)) {
	for _, job := range rig.WritingJobs() {
		t.Run(job.Reader+" "+job.Card, func(t *testing.T) {
			atDesk(t, rig.Reader(t, job.Reader), func(t *testing.T, d *desk) {
				d.env["MCT_CODE"] = job.Code
				f(t, d, job.Card)
			})
		})
	}
}

// load puts card into the reader, in place of any other. peek returns the current state of the card's chip.
func (d *desk) load(card *virtual.Card) (peek func() rig.State) {
	d.t.Helper()
	d.slot.Load(d.t, card)
	return func() rig.State { return rig.Peek(d.slot.Reader, card) }
}

// loadBlank loads a blank card whose memory starts with the bytes given, if any.
func (d *desk) loadBlank(name string, start ...byte) (peek func() rig.State) {
	d.t.Helper()
	card := rig.Card(d.t, name)
	if start != nil {
		copy(card.Chip.Content().Memory, start)
	}
	return d.load(card)
}

// program acts as another PC/SC program: it runs a script of APDUs, and disconnects without a reset.
func (d *desk) program(script ...string) {
	d.t.Helper()
	c, err := d.slot.Connect(d.slot.Name, pcsc.Shared, pcsc.AnyProtocol)
	rig.Check(d.t, err)
	rig.Script(d.t, c, script...)
	rig.Check(d.t, c.Disconnect(pcsc.Leave))
}

var word = regexp.MustCompile(`'[^']*'|\S+`)

// prepare returns a host and the arguments of a command line, in which single quotes keep words together.
func (d *desk) prepare(line string, stdout, stderr io.Writer) (h *host, arguments []string) {
	for _, w := range word.FindAllString(line, -1) {
		arguments = append(arguments, strings.Trim(w, "'"))
	}
	env := maps.Clone(d.env)
	return &host{
		stdin: strings.NewReader(d.stdin), stdout: stdout, stderr: stderr, getenv: func(name string) string { return env[name] },
		signals: &d.signals, pcscd: d.pcscd, machine: d.machine,
	}, arguments
}

// mct runs the tool to its end.
func (d *desk) mct(format string, arguments ...any) rig.Outcome {
	var stdout, stderr bytes.Buffer
	line := fmt.Sprintf(format, arguments...)
	h, words := d.prepare(line, &stdout, &stderr)
	status := h.execute(words)
	return rig.Outcome{T: d.t, Command: "mct " + line, Stdout: stdout.String(), Stderr: stderr.String(), Status: int(status)}
}

// running is the tool while it runs in the background. Lines has both its output and its errors.
type running struct {
	rig.Lines
	desk   *desk
	status chan exitCode
}

// start runs the tool in the background. Unless the test calls Ends or Interrupt, the tool must end by itself with status 0.
func (d *desk) start(format string, arguments ...any) running {
	output, input := io.Pipe()
	h, words := d.prepare(fmt.Sprintf(format, arguments...), input, input)
	r := running{Lines: rig.Follow(d.t, output), desk: d, status: make(chan exitCode)}
	go func() {
		defer close(r.status)
		defer input.Close()
		r.status <- h.execute(words)
	}()
	d.t.Cleanup(func() {
		d.signals.interrupt() // in case the test has failed half way
		if got := <-r.status; got != 0 {
			d.t.Errorf("mct %s ended with status %d", words, got)
		}
	})
	return r
}

// Ends expects a line that contains says, and then expects the tool to end with status.
func (r running) Ends(status exitCode, says string) {
	r.desk.t.Helper()
	r.Expect(says)
	if got := <-r.status; got != status {
		r.desk.t.Fatalf("it has ended with status %d, want %d", got, status)
	}
}

// Interrupt presses Ctrl-C.
func (r running) Interrupt(says string) {
	r.desk.t.Helper()
	r.desk.signals.interrupt()
	r.Ends(130, says)
}

// keyboard is a signalSource whose only signal is Ctrl-C.
type keyboard struct{ listeners sync.Map }

func (k *keyboard) Notify(c chan<- os.Signal, _ ...os.Signal) { k.listeners.Store(c, nil) }
func (k *keyboard) Stop(c chan<- os.Signal)                   { k.listeners.Delete(c) }

func (k *keyboard) interrupt() {
	for key := range k.listeners.Range {
		listener, _ := key.(chan<- os.Signal)
		select {
		case listener <- os.Interrupt:
		default:
		}
	}
}
