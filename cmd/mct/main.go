// Command mct reads and writes memory cards through ifd-mct, checks its set-up, and runs virtual readers.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/cmd/mct/internal/session"
	"ifdmct/internal/driver/version"
	"ifdmct/protocols/apdu"
)

// exitCode is the tool's exit status. The values are documented in the help below.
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
  1  any other failure; doctor or selftest found a problem
  2  a bad argument or input file
  3  no pcscd, no reader, or no usable card
  4  wrong code, or the card is blocked
  5  refused, to protect the card; nothing was changed
  6  the card did not take a change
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

func newRoot(h *host) *cobra.Command {
	root := &cobra.Command{
		Use:     "mct",
		Short:   "Read and write memory cards on any reader that ifd-mct serves",
		Long:    "mct reads and writes SLE44xx and I2C memory cards through pcscd and the ifd-mct driver.\n\n" + exitHelp,
		Version: version.Number,
		Example: `  mct info
  mct read -o card.bin
  mct write card.bin --code FFFFFF
  mct virtual -- mct info`,
		SilenceErrors: true,
	}
	// cobra finds all faults of the command line before this runs.
	root.PersistentPreRun = func(*cobra.Command, []string) { root.Annotations = map[string]string{"parsed": ""} }
	root.SilenceUsage = true
	root.SetIn(h.stdin)
	root.SetOut(h.stdout)
	root.SetErr(h.stderr)
	root.AddCommand(infoCommand(h), readCommand(h), writeCommand(h), verifyCommand(h), changeCodeCommand(h), protectCommand(h),
		editCommand(h), compareCommand(h), eraseCommand(h), backupCommand(h), restoreCommand(h), appCommand(h), batchCommand(h),
		readersCommand(h), doctorCommand(h), selftestCommand(h), firmwareCommand(h), virtualCommand(h), slotCommand(h), packagingCommand(h))
	return root
}

func main() { os.Exit(int(thisProcess().execute(os.Args[1:]))) }

// execute carries a command line out, and returns the exit status.
func (h *host) execute(arguments []string) exitCode {
	root := newRoot(h)
	root.SetArgs(append([]string{}, arguments...)) // for nil, cobra would take the process's own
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
