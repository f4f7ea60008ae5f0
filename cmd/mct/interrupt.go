package main

import (
	"context"
	"fmt"
	"os"
	"syscall"

	"ifdmct/client"
)

const exitSignalled exitCode = 128 // plus the signal's number, as in a shell

func signalStatus(s os.Signal) exitCode {
	number, _ := s.(syscall.Signal)
	return exitSignalled + exitCode(number)
}

// interruption catches SIGINT, SIGTERM and SIGHUP while a card is being changed. The job can then stop between two commands, and
// report how much it has done.
type interruption struct {
	ctx     context.Context // cancelled by the first signal
	cancel  context.CancelCauseFunc
	source  signalSource
	signals chan os.Signal
}

func (h *host) holdInterrupts() interruption {
	i := interruption{source: h.signals, signals: make(chan os.Signal, 1)}
	i.ctx, i.cancel = context.WithCancelCause(context.Background())
	i.catch()
	go func() {
		select {
		case s := <-i.signals:
			i.cancel(exitError{code: signalStatus(s), err: fmt.Errorf("stopped by a signal (%v)", s)})
		case <-i.ctx.Done():
		}
	}()
	return i
}

func (i interruption) catch() {
	i.source.Notify(i.signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
}

// release stops catching signals. A signal that came too late to stop the job is ignored.
func (i interruption) release() {
	i.source.Stop(i.signals)
	i.cancel(nil)
}

// exceptDuring wraps code so that signals are not caught while it runs. Ctrl-C at the prompt for a code then ends the tool at once.
func (i interruption) exceptDuring(code client.CodeFunc) client.CodeFunc {
	return func(size, tries int) ([]byte, error) {
		if i.ctx.Err() != nil {
			return nil, fmt.Errorf("%w. Nothing was changed", context.Cause(i.ctx))
		}
		i.source.Stop(i.signals)
		defer i.catch()
		return code(size, tries)
	}
}
