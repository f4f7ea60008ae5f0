package main

import (
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/protocols/apdu"
)

var statusAdvice = map[apdu.Status]string{
	apdu.MemoryFailure: "Check its contacts and --type, and read it again",
	apdu.NotVerified:   "Give it with --code",
	apdu.NotAllowed:    "Check --type",
	apdu.Unsupported:   "`mct readers` shows what it can do",
	apdu.NotFound:      "Check --offset, --length and --type",
}

// advised is an error that already says what to do.
type advised struct{ error }

func (a advised) Unwrap() error { return a.error }

// advise turns an error of package client into one that names this tool's flags.
func advise(err error) error {
	if _, done := errors.AsType[advised](err); done || err == nil {
		return err
	}
	if e, ok := errors.AsType[client.ProtectedError](err); ok {
		return refusedf("protected bytes would change: %s. Nothing was written; to write the rest, add --skip-protected", listSpans(e.Spans))
	}
	if e, ok := errors.AsType[client.SecurityError](err); ok {
		return refusedf("%v, which `mct verify` and `mct change-code` look after. Nothing was written", e)
	}
	if e, ok := errors.AsType[client.StatusError](err); ok && statusAdvice[apdu.Status(e)] != "" {
		return advised{fmt.Errorf("%w. %s", err, statusAdvice[apdu.Status(e)])}
	}
	switch {
	case errors.Is(err, client.ErrReadOnly):
		return advised{refusedf("%w. Nothing was changed", err)}
	case errors.Is(err, client.ErrUsedCounter):
		return advised{refusedf("%w: even the right code may spend another. No try was spent. The card's own device can restore the tries; to go ahead here, add --insist", err)}
	case errors.Is(err, client.ErrNoCode):
		return advised{refusedf("%w. Nothing was changed; it can be written without a code", err)}
	case errors.Is(err, client.ErrHeldBack):
		return advised{refusedf("%w. No try was spent. The card is reset now; try again, with the right code", err)}
	}
	return err
}

// adviseOnWrite says what a write that has failed leaves on the card.
func adviseOnWrite(err error) error {
	const again = "Running this again writes what is still missing"
	e, ok := errors.AsType[client.UnfinishedError](err)
	if !ok {
		return err
	}
	switch cause := advise(e.Cause); {
	case len(e.Done) > 0:
		err = fmt.Errorf("%w. The card is half written: %v is new, and %v is not. %s", cause, extent(e.Done), extent(e.Missing), again)
		if codeOf(err) == exitRefused { // which would promise that nothing was changed
			return exitError{code: exitNotWritten, err: err}
		}
		return err
	case codeOf(cause) == exitRefused, codeOf(cause) > exitSignalled:
		return fmt.Errorf("writing %v: %w. Nothing was written", e.Failed, cause)
	default:
		return fmt.Errorf("writing %v: %w. The card may be half written there. %s", e.Failed, cause, again)
	}
}
