package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/install/bundle"
	"ifdmct/internal/tool/pcsc"
	"ifdmct/internal/virtual"
	"ifdmct/internal/virtual/daemon"
)

// serve runs command against a private pcscd that has the reader.
func serve(reader *virtual.Reader, hasCard bool, trace string, command []string) (err error) {
	// Caught from the start, so that no signal leaves files behind.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer signal.Stop(signals)

	driver, err := bundle.Nearest()
	if err != nil {
		return err
	}
	dir, err := socketDir()
	if err != nil {
		return err
	}
	defer func() {
		if removeErr := os.RemoveAll(dir); removeErr != nil {
			notef("mct: %v", removeErr)
		}
	}()
	if err := prepareEnvironment(dir, trace); err != nil {
		return err
	}
	if err := putOnPath(dir); err != nil {
		return err
	}
	listener, err := reader.Listen(filepath.Join(dir, "reader"))
	if err != nil {
		return err
	}
	defer listener.Close()
	entry := daemon.Entry{Name: reader.Model.Manufacturer + " " + reader.Model.Label + " (virtual)", DeviceName: reader.DeviceName(daemon.Inside + "/reader")}
	pcscd, err := daemon.Start(daemon.Config{Dir: dir, Bundle: driver, Readers: []daemon.Entry{entry}, Log: os.Stderr})
	if err != nil {
		return err
	}
	defer pcscd.Kill()
	if err := awaitReader(hasCard); err != nil {
		return err
	}
	return runClient(command, signals)
}

// socketDir makes a private folder whose path leaves room for a socket's name.
func socketDir() (string, error) {
	const longest = 70
	parent, err := filepath.Abs(os.TempDir())
	if err != nil || len(parent) > longest {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "mct-")
}

// prepareEnvironment sets the variables that pcscd and the command both inherit.
func prepareEnvironment(dir, trace string) error {
	variables := map[string]string{pcsc.SocketVariable: daemon.Socket(dir), settings.TraceVariable: trace}
	for _, name := range []string{settings.TraceVariable, settings.FirmwareDirVariable} {
		if variables[name] == "" {
			variables[name] = os.Getenv(name)
		}
	}
	if variables[settings.FirmwareDirVariable] == "" {
		variables[settings.FirmwareDirVariable] = dir
	}
	// A trace that the installed settings ask for is not this daemon's to add to.
	if variables[settings.TraceVariable] == "" || variables[settings.TraceVariable] == "none" {
		delete(variables, settings.TraceVariable)
	}
	faults := []error{virtual.WriteStandIns(dir), os.Setenv(settings.TraceVariable, "none")}
	for name, path := range variables {
		absolute, err := filepath.Abs(path)
		faults = append(faults, err, os.Setenv(name, absolute))
	}
	return errors.Join(faults...)
}

// putOnPath makes `mct` this very program for the command, also where it is not installed.
func putOnPath(dir string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	bin := filepath.Join(dir, "bin")
	if err := os.Mkdir(bin, 0o755); err != nil {
		return err
	}
	if err := os.Symlink(self, filepath.Join(bin, "mct")); err != nil {
		return err
	}
	return os.Setenv("PATH", bin+":"+cmp.Or(os.Getenv("PATH"), "/usr/local/bin:/usr/bin:/bin"))
}

func awaitReader(hasCard bool) (err error) {
	context, err := pcsc.EstablishContext()
	if err != nil {
		return fmt.Errorf("the private pcscd: %w", err)
	}
	defer func() { err = errors.Join(err, context.Release()) }()
	readers, err := context.ListReaders()
	if err == nil && (len(readers) == 0 || !isOpen(context, readers[0])) {
		return errors.New("the driver did not open the virtual reader; the log above says why")
	}
	if err == nil && hasCard {
		_, err = context.Await(readers[0], daemon.StartWait, func(s pcsc.State) bool { return s&pcsc.Present != 0 })
	}
	if err != nil {
		return fmt.Errorf("waiting for the card: %w", err)
	}
	return nil
}

// isOpen tells a working reader from one that pcscd lists although its driver has failed.
func isOpen(context *pcsc.Context, reader string) bool {
	c, err := context.Connect(reader, pcsc.Direct, pcsc.NoProtocol)
	return err == nil && c.Disconnect(pcsc.Leave) == nil
}

// runClient passes signals on, and returns the command's status as a shell would.
func runClient(command []string, signals <-chan os.Signal) error {
	const cannotRun, notFound = 126, 127
	c := exec.Command(command[0], command[1:]...)
	c.Stdin, c.Stdout, c.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := c.Start(); errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exitError{code: notFound, err: err}
	} else if err != nil {
		return exitError{code: cannotRun, err: err}
	}
	ended := make(chan error)
	go func() { ended <- c.Wait() }()
	for {
		select {
		case s := <-signals:
			_ = c.Process.Signal(s) // it may just have ended
		case err := <-ended:
			if _, failed := errors.AsType[*exec.ExitError](err); !failed {
				return err
			}
			if status, ok := c.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
				return exitError{code: exitSignalled + exitCode(status.Signal())}
			}
			return exitError{code: exitCode(c.ProcessState.ExitCode())}
		}
	}
}
