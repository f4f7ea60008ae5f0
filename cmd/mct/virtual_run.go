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

// serveBench starts a bench, runs command against it, and cleans up.
func (h *host) serveBench(config bench.Config, records recordFiles, command []string) (err error) {
	// Catch these signals from the start, so that none of them can end us before the temporary files are removed.
	signals := make(chan os.Signal, 1)
	h.signals.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer h.signals.Stop(signals)
	// pcscd's log passes through our standard error. If that is piped to a program that exits early, such
	// as head, SIGPIPE must not end this process.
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
	// pcscd makes its folder and its socket accessible to all users. So its folder lies inside a private one, which keeps them out.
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
	// A failure to save an image or a recording matters more than COMMAND's status, so it takes precedence.
	return cmp.Or(b.Close(), err)
}

// startBench starts the bench, but gives up if a signal arrives first.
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
			_ = b.Close() // no program has used the bench, so nothing can be lost
		}
		return nil, exitError{code: signalStatus(s)}
	}
}

// privateDir makes a folder that only this user can enter. Its path is kept short, because the path of
// a Unix socket inside it has a length limit.
func privateDir() (string, error) {
	const longest = 70
	parent, err := filepath.Abs(os.TempDir())
	if err != nil || len(parent) > longest {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "mct-")
}
