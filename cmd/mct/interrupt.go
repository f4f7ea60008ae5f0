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

// interruption holds Ctrl-C and its like back while a card is being changed, so that
// the job stops between two commands and can say how far it came.
type interruption struct {
	ctx     context.Context // ends with the first signal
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

// release drops a signal that came too late to stop the job.
func (i interruption) release() {
	i.source.Stop(i.signals)
	i.cancel(nil)
}

// exceptDuring lets Ctrl-C end the tool while code prompts the user.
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
