package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

const exitSignalled exitCode = 128 // plus the signal's number, as in a shell

// interruption holds Ctrl-C and its like back while a card is being changed, so that
// the job stops between two commands and can say how far it came.
type interruption struct{ signals chan os.Signal }

func holdInterrupts() interruption {
	i := interruption{signals: make(chan os.Signal, 1)}
	signal.Notify(i.signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	return i
}

// release drops a signal that came too late to stop the job.
func (i interruption) release() { signal.Stop(i.signals) }

// err reports a signal that has come.
func (i interruption) err() error {
	select {
	case s := <-i.signals:
		number, _ := s.(syscall.Signal)
		return exitError{code: exitSignalled + exitCode(number), err: fmt.Errorf("stopped by a signal (%v)", s)}
	default:
		return nil
	}
}
