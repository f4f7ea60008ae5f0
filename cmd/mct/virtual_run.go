package main

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"syscall"

	"ifdmct/cmd/mct/internal/bench"
	"ifdmct/internal/install/bundle"
)

// serveBench runs command against a bench.
func (h *host) serveBench(config bench.Config, records recordFiles, command []string) (err error) {
	// Caught from the start, so that no signal leaves files behind.
	signals := make(chan os.Signal, 1)
	h.signals.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer h.signals.Stop(signals)
	// pcscd's log passes through this process, which must outlive a reader of it such as head.
	brokenPipes := make(chan os.Signal, 1)
	h.signals.Notify(brokenPipes, syscall.SIGPIPE)
	defer h.signals.Stop(brokenPipes)

	config.Driver, err = bundle.Nearest()
	if err != nil {
		return err
	}
	private, err := privateDir()
	if err != nil {
		return err
	}
	defer func() {
		if removeErr := os.RemoveAll(private); removeErr != nil {
			h.notef("mct: %v", removeErr)
		}
	}()
	// pcscd opens its own folder and its socket to all users. The folder around it keeps them out.
	dir := filepath.Join(private, "run")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if err := prepareEnvironment(dir, records); err != nil {
		return err
	}
	if err := putOnPath(dir); err != nil {
		return err
	}
	config.Dir = dir
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	b, err := startBench(ctx, cancel, config, signals)
	if err != nil {
		return err
	}
	err = h.runClient(command, signals, b.PID())
	// Losing what was written is worse than any status of COMMAND's.
	return cmp.Or(b.Close(), err)
}

// startBench gives up at the first signal.
func startBench(ctx context.Context, cancel context.CancelFunc, config bench.Config, signals <-chan os.Signal) (b *bench.Bench, err error) {
	started := make(chan struct{})
	go func() {
		defer close(started)
		b, err = bench.Start(ctx, config)
	}()
	select {
	case <-started:
		return b, err
	case s := <-signals:
		cancel()
		<-started
		if err == nil {
			_ = b.Close() // no program has used it
		}
		return nil, exitError{code: signalStatus(s)}
	}
}

// privateDir makes a folder that only this user can enter, and whose path leaves room for a socket's.
func privateDir() (string, error) {
	const longest = 70
	parent, err := filepath.Abs(os.TempDir())
	if err != nil || len(parent) > longest {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "mct-")
}
