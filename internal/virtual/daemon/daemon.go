// Package daemon runs a private pcscd. It has a mount namespace of its own, in
// which a folder of ours is /run/pcscd and another is the drivers directory, so
// the system's pcscd and its readers are left alone. Clients stay outside.
package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"ifdmct/internal/install/bundle"
	"ifdmct/internal/virtual/socketpair"
)

// Inside is where the daemon sees Config.Dir.
const Inside = "/run/pcscd"

// StartWait is how long pcscd may take to serve. It first powers every card up.
const StartWait = 60 * time.Second

// Entry is a reader for our driver, as reader.conf would name it.
type Entry struct{ Name, DeviceName string }

// Config describes a daemon.
type Config struct {
	Dir     string // for its socket and files; short enough for a socket's path
	Bundle  bundle.Dir
	Readers []Entry
	// Pluggable asks for Readers that can be unplugged, where pcscd allows that. It excludes Drivers.
	Pluggable bool

	Drivers string   // a folder of bundles for USB readers; "" for none
	Env     []string // added to ours
	Wrapper []string // a command that runs pcscd, such as one that drops privileges
	Options []string
	Log     io.Writer
}

// Daemon is a running pcscd.
type Daemon struct {
	command *exec.Cmd
	exited  chan struct{}
	readers []Entry
	events  net.Conn // nil unless they are hot-plugged
}

// Socket returns the value of pcsc.SocketVariable that reaches the daemon in dir.
func Socket(dir string) string { return filepath.Join(dir, "pcscd.comm") }

// Start starts pcscd and waits until it accepts clients, or ctx ends.
func Start(ctx context.Context, c Config) (*Daemon, error) {
	pcscd, err := FindProgram()
	if err != nil {
		return nil, err
	}
	c.Pluggable = c.Pluggable && canHotplug(pcscd, c.Bundle)
	if err := prepare(&c); err != nil {
		return nil, fmt.Errorf("preparing a private pcscd: %w", err)
	}
	d := &Daemon{command: command(pcscd, c), exited: make(chan struct{}), readers: c.Readers}
	if err := d.launch(c.Pluggable); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, d.Kill)()
	err = d.await(Socket(c.Dir))
	for i := 0; i < len(c.Readers) && c.Pluggable && err == nil; i++ {
		err = d.Plug(i)
	}
	if err != nil {
		d.Kill()
		return nil, err
	}
	return d, nil
}

func command(pcscd string, c Config) *exec.Cmd {
	standIn, wrapper := "", c.Wrapper
	if c.Pluggable {
		standIn, wrapper = c.Bundle.UdevStandIn(), []string{"env", "LD_PRELOAD=" + Inside + "/" + ownBundle.UdevStandIn()}
	}
	arguments := []string{"-c", setup, "pcscd", c.Bundle.Library(), ownBundle.Library(), c.Drivers, bundle.DriversDir, standIn, ownBundle.UdevStandIn()}
	arguments = slices.Concat(arguments, wrapper, []string{pcscd, "--foreground", "--config", Inside + "/conf"}, c.Options)
	// Newer builds ask polkit, which knows nothing of a private daemon.
	if help, _ := exec.Command(pcscd, "--help").Output(); bytes.Contains(help, []byte("--disable-polkit")) {
		arguments = append(arguments, "--disable-polkit")
	}
	shell := exec.Command("/bin/sh", arguments...)
	shell.Dir, shell.Stdout, shell.Stderr = c.Dir, c.Log, c.Log
	shell.Env = slices.Concat(os.Environ(), []string{"PATH=" + os.Getenv("PATH") + ":/usr/bin:/bin", "LISTEN_FDS=0"}, c.Env)
	shell.SysProcAttr = isolation()
	return shell
}

func (d *Daemon) launch(pluggable bool) error {
	if pluggable {
		ours, theirs, err := socketpair.New(syscall.SOCK_SEQPACKET)
		if err != nil {
			return err
		}
		defer theirs.Close()
		d.events, d.command.ExtraFiles = ours, []*os.File{theirs}
	}
	if err := d.command.Start(); err != nil {
		return startError(err)
	}
	go func() {
		_ = d.command.Wait() // being killed is its usual end
		if d.events != nil {
			_ = d.events.Close() // nothing is pending
		}
		close(d.exited)
	}()
	return nil
}

// FindProgram returns the path of pcscd.
func FindProgram() (string, error) {
	for _, name := range []string{"pcscd", "/usr/sbin/pcscd", "/usr/local/sbin/pcscd"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("pcscd is not installed: install the package pcscd (or pcsc-lite)")
}

func (d *Daemon) await(socket string) error {
	for deadline := time.Now().Add(StartWait); time.Now().Before(deadline); {
		if conn, err := net.Dial("unix", socket); err == nil {
			return conn.Close()
		}
		select {
		case <-d.exited:
			return exitError(d.command.ProcessState)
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
		// On a busy machine, pcscd's main loop can go back to sleep before the signal has been noted. A client wakes it.
		if conn, err := net.Dial("unix", Socket(d.command.Dir)); err == nil {
			_ = conn.Close() // nothing was sent
		}
	}
	return false
}

// State says how pcscd has ended. It must have.
func (d *Daemon) State() *os.ProcessState { return d.command.ProcessState }
