//go:build usb

package suspend

import (
	"errors"
	"fmt"
	"net/rpc"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/pcsc"
	"ifdmct/internal/virtual"
)

// Guest runs in the virtual machine, and carries out the requests that the tests send over a serial port. Its methods identify a
// reader by any part of the reader's name.
type Guest struct {
	mu       sync.Mutex
	programs map[string]program
}

// program is a client of pcscd that holds a card.
type program struct {
	context pcsc.Context
	card    pcsc.Card
}

// Command is an APDU for a reader.
type Command struct {
	Reader string
	APDU   []byte
}

// Outcome is a card's answer, or else PC/SC's error.
type Outcome struct {
	Answer []byte
	Error  string
}

// Sleep describes a suspend.
type Sleep struct {
	KeepsPower bool
	OnWaking   []Command // sent in parallel, as soon as the machine wakes
}

const (
	pcscdLog = "/run/pcscd.log"
	overlays = "/run"
)

func serveAsGuest() error {
	if err := virtual.WriteStandIns(overlays); err != nil {
		return err
	}
	log, err := os.Create(pcscdLog)
	if err != nil {
		return err
	}
	pcscd := exec.Command("pcscd", "--foreground")
	pcscd.Env, pcscd.Stdout, pcscd.Stderr = append(os.Environ(), settings.FirmwareDirVariable+"="+overlays), log, log
	port, err := openRaw("/dev/ttyS1")
	if err := errors.Join(err, pcscd.Start(), rpc.Register(&Guest{programs: map[string]program{}})); err != nil {
		return err
	}
	fmt.Println(guestIsReady)
	rpc.ServeConn(port)
	return nil
}

func openRaw(path string) (*os.File, error) {
	port, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	raw := unix.Termios{Cflag: unix.B115200 | unix.CS8 | unix.CREAD | unix.CLOCAL}
	raw.Cc[unix.VMIN] = 1
	return port, unix.IoctlSetTermios(int(port.Fd()), unix.TCSETS, &raw)
}

// Connect connects a new program to a reader's card. It first disconnects the reader's previous program.
func (g *Guest) Connect(reader string, _ *struct{}) (err error) {
	_ = g.Disconnect(reader, nil) // its card or reader may have left
	context, err := pcsc.EstablishContext()
	if err != nil {
		return err
	}
	names, err := context.ListReaders()
	i := slices.IndexFunc(names, func(name string) bool { return strings.Contains(name, reader) })
	if i < 0 {
		return errors.Join(fmt.Errorf("there is no %s in %q", reader, names), err, context.Release())
	}
	card, err := context.Connect(names[i], pcsc.Shared, pcsc.AnyProtocol)
	if err != nil {
		return errors.Join(err, context.Release())
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.programs[reader] = program{context: context, card: card}
	return nil
}

// Disconnect ends a program, and powers its card down if it is still there.
func (g *Guest) Disconnect(reader string, _ *struct{}) error {
	g.mu.Lock()
	p, found := g.programs[reader]
	delete(g.programs, reader)
	g.mu.Unlock()
	if !found {
		return nil
	}
	disposition := pcsc.Unpower
	if _, err := p.card.Status(); err != nil {
		disposition = pcsc.Leave
	}
	return errors.Join(p.card.Disconnect(disposition), p.context.Release())
}

// Transmit has a program send a command.
func (g *Guest) Transmit(c Command, outcome *Outcome) error {
	g.mu.Lock()
	p := g.programs[c.Reader]
	g.mu.Unlock()
	var err error
	if outcome.Answer, err = p.card.Transmit(c.APDU); err != nil {
		outcome.Error = err.Error()
	}
	return nil
}

// Suspend returns when the machine is awake again.
func (g *Guest) Suspend(s Sleep, outcomes *[]Outcome) error {
	// With "devices", the kernel suspends every device, waits five seconds with the power on, and resumes.
	test := map[bool]string{false: "none", true: "devices"}[s.KeepsPower]
	if err := errors.Join(os.WriteFile("/sys/power/pm_test", []byte(test), 0), os.WriteFile("/sys/power/state", []byte("mem"), 0)); err != nil {
		return err
	}
	*outcomes = make([]Outcome, len(s.OnWaking))
	var all sync.WaitGroup
	for i, c := range s.OnWaking {
		all.Go(func() { _ = g.Transmit(c, &(*outcomes)[i]) }) // the outcome has any error
	}
	all.Wait()
	return nil
}

// Shell runs a command line, and returns its output.
func (*Guest) Shell(line string, output *string) error {
	text, err := exec.Command("sh", "-ec", line).CombinedOutput()
	if *output = string(text); err != nil {
		return fmt.Errorf("%s: %w: %s", line, err, text)
	}
	return nil
}
