// Package daemon runs a private pcscd. A preloaded library gives it a folder of ours
// for its socket, pid file and drivers, so the system's pcscd and its readers are left
// alone. That needs no privilege and no namespace.
package daemon

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"ifdmct/internal/install/bundle"
	"ifdmct/internal/virtual/socketpair"
)

// StartWait is how long pcscd may take until it accepts clients. It is long, because pcscd first powers up every card.
const StartWait = 60 * time.Second

// Entry is a reader for our driver, as reader.conf would name it.
type Entry struct{ Name, DeviceName string }

// Config describes a daemon.
type Config struct {
	// Dir is the folder for pcscd's socket and files. It must be an absolute path, short enough to hold a Unix socket.
	// pcscd makes this folder and its socket accessible to all users. To keep them out, put it inside a private folder.
	Dir     string
	Bundle  bundle.Dir
	Readers []Entry
	// Pluggable asks for Readers that can be unplugged, if this pcscd allows that. It cannot be combined with Drivers.
	Pluggable bool

	Drivers string   // a folder of bundles for USB readers; "" for none
	Env     []string // added to this process's environment
	Wrapper []string // a command that runs pcscd, such as one that drops privileges
	Options []string
	Log     io.Writer
}

// Daemon is a running pcscd.
type Daemon struct {
	command *exec.Cmd
	exited  chan struct{}
	readers []Entry
	events  net.Conn // carries plug and unplug events to udev.c; nil unless the readers are pluggable
}

// Socket returns the value of pcsc.SocketVariable that reaches the daemon in dir.
func Socket(dir string) string { return filepath.Join(dir, "pcscd.comm") }

// Start starts pcscd and waits until it accepts clients, or ctx ends.
func Start(ctx context.Context, c Config) (*Daemon, error) {
	pcscd, err := inspectProgram(ctx)
	if err != nil {
		return nil, err
	}
	if err := checkPaths(pcscd, c.Bundle); err != nil {
		return nil, err
	}
	c.Pluggable = c.Pluggable && canHotplug(pcscd, c.Bundle)
	if err := prepare(c); err != nil {
		return nil, fmt.Errorf("preparing a private pcscd: %w", err)
	}
	d := &Daemon{command: command(pcscd, c), exited: make(chan struct{}), readers: c.Readers}
	var version strings.Builder
	d.command.Stdout = &version
	if err := d.launch(c); err != nil {
		return nil, fmt.Errorf("cannot start a private pcscd: %w", err)
	}
	defer context.AfterFunc(ctx, d.Kill)()
	err = d.await()
	for i := 0; i < len(c.Readers) && c.Pluggable && err == nil; i++ {
		err = d.Plug(i)
	}
	if err == nil {
		return d, nil
	}
	d.Kill()
	if version.Len() > 0 {
		return nil, notLoaded(pcscd, c.Bundle)
	}
	return nil, err
}

func command(pcscd program, c Config) *exec.Cmd {
	arguments := slices.Concat(c.Wrapper, []string{pcscd.path, "--foreground", "--config", Inside + "/" + confDir}, c.Options)
	if pcscd.asksPolkit { // polkit knows nothing of a private pcscd
		arguments = append(arguments, "--disable-polkit")
	}
	preload := ownBundle.PathsLibrary()
	if c.Pluggable {
		preload += ":" + ownBundle.UdevStandIn()
	}
	command := exec.Command(arguments[0], append(arguments[1:], safetyCatch)...)
	command.Dir, command.Stderr, command.SysProcAttr = c.Dir, c.Log, ownGroup()
	command.Env = slices.Concat(os.Environ(), c.Env, pathVariables(pcscd), []string{"LD_PRELOAD=" + preload, "LISTEN_FDS=0"})
	return command
}

func (d *Daemon) launch(c Config) error {
	dir, err := os.Open(c.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	var theirEvents *os.File
	if c.Pluggable {
		d.events, theirEvents, err = socketpair.New(syscall.SOCK_SEQPACKET)
		if err != nil {
			return err
		}
		defer theirEvents.Close()
	}
	d.command.ExtraFiles = []*os.File{theirEvents, dir} // file descriptor 3 for udev.c, and 4 for paths.c
	if err := d.command.Start(); err != nil {
		return err
	}
	go func() {
		_ = d.command.Wait() // an error is usual, since pcscd is normally killed
		if d.events != nil {
			_ = d.events.Close() // nothing is pending
		}
		close(d.exited)
	}()
	return nil
}

func (d *Daemon) await() error {
	for deadline := time.Now().Add(StartWait); time.Now().Before(deadline); {
		if conn, err := net.Dial("unix", Socket(d.command.Dir)); err == nil {
			return conn.Close()
		}
		select {
		case <-d.exited:
			return fmt.Errorf("the private pcscd ended at once, with %v; its messages above say why", d.State())
		case <-time.After(2 * time.Millisecond):
		}
	}
	return fmt.Errorf("pcscd did not start within %v", StartWait)
}

// PID returns the process ID.
func (d *Daemon) PID() int { return d.command.Process.Pid }

// Running reports whether pcscd is still there.
func (d *Daemon) Running() bool {
	select {
	case <-d.exited:
		return false
	default:
		return true
	}
}

// Kill ends pcscd at once, without closing its readers.
func (d *Daemon) Kill() {
	_ = d.command.Process.Kill() // it may have ended already
	<-d.exited
}

// Stop lets pcscd close its readers, and reports whether it did so in time.
func (d *Daemon) Stop() bool {
	defer d.Kill()
	_ = d.command.Process.Signal(syscall.SIGINT) // it may have ended already
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		select {
		case <-d.exited:
			return true
		case <-time.After(100 * time.Millisecond):
		}
		// On a busy machine, pcscd's main loop can go back to sleep before it has noticed the signal. Connecting to it wakes it up.
		if conn, err := net.Dial("unix", Socket(d.command.Dir)); err == nil {
			_ = conn.Close() // nothing was sent
		}
	}
	return false
}

// State says how pcscd has ended. Call it only after pcscd has ended.
func (d *Daemon) State() *os.ProcessState { return d.command.ProcessState }
