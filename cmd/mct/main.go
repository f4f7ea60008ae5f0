// Command mct reads and writes memory cards through ifd-mct, checks its set-up, and runs virtual readers.
package main

import (
	"errors"
	"fmt"
	"os"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/protocols/apdu"
)

// exitCode is the tool's exit status. exitHelp says what each value means.
type exitCode int

const (
	exitFailure exitCode = iota + 1
	exitUsage
	exitUnavailable
	exitWrongCode
	exitRefused
	exitNotWritten
	exitDifferent
)

const exitHelp = `Exit status:
  0  done
  1  doctor or selftest found a problem, or a failure that is not listed below
  2  a bad argument or input file
  3  no pcscd, no reader, or no usable card
  4  wrong code, or the card is blocked
  5  refused, because it could harm the card; that card was not changed
  6  the card did not store a change
  7  compare or batch --check found a difference
  130  Ctrl-C; the message says what had been changed by then`

// exitError gives an error its exit status. With a nil err, nothing is printed.
type exitError struct {
	code exitCode
	err  error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

func usagef(format string, arguments ...any) error {
	return exitError{code: exitUsage, err: fmt.Errorf(format, arguments...)}
}

func refusedf(format string, arguments ...any) error {
	return exitError{code: exitRefused, err: fmt.Errorf(format, arguments...)}
}

// codeOf returns the exit status for an error.
func codeOf(err error) exitCode {
	if e, ok := errors.AsType[exitError](err); ok {
		return e.code
	}
	status, isStatus := errors.AsType[client.StatusError](err)
	switch _, isWrong := errors.AsType[client.WrongCodeError](err); {
	case isWrong, apdu.Status(status) == apdu.Blocked:
		return exitWrongCode
	case apdu.Status(status) == apdu.MemoryFailure:
		return exitNotWritten
	case isStatus:
		return exitRefused
	case errors.Is(err, session.ErrUnavailable):
		return exitUnavailable
	}
	return exitFailure
}

func main() { os.Exit(int(thisProcess().execute(os.Args[1:]))) }

// execute runs a command line, and returns the exit status.
func (h *host) execute(arguments []string) exitCode {
	root := newRoot(h)
	root.SetArgs(append([]string{}, arguments...)) // never nil, or cobra would use the process's own arguments
	command, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	if _, parsed := root.Annotations["parsed"]; !parsed {
		err = usagef("%w. See `%s --help`", err, command.CommandPath())
	}
	if e, ok := errors.AsType[exitError](err); !ok || e.err != nil {
		h.notef("mct: %s", display.Escape(err.Error()))
	}
	return codeOf(err)
}
