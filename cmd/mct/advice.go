package main

import (
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/apdu"
)

var statusAdvice = map[apdu.Status]string{
	apdu.MemoryFailure: "Check its contacts. If a stated type may be wrong, try --type auto",
	apdu.NotVerified:   "Take it out, wipe its contacts, and try again",
	apdu.NotAllowed:    "Check --type",
	apdu.Unsupported:   "Try another kind of reader; `mct readers` shows what this one can do",
	apdu.NotFound:      "The card is too small for this job, or is not of the --type that was stated",
}

// advised is an error that already says what to do.
type advised struct{ error }

func (a advised) Unwrap() error { return a.error }

func refuseProtected(e client.ProtectedError, wayOn string) error {
	return refusedf("protected bytes would change: %s. Nothing was written%s", display.ListSpans(e.Spans), wayOn)
}

// offerSkipping is for the jobs that obey --skip-protected.
func offerSkipping(err error) error {
	if e, ok := errors.AsType[client.ProtectedError](err); ok {
		return refuseProtected(e, "; to write the rest, add --skip-protected")
	}
	return err
}

// advise turns an error of package client into one that says what to do. Any command on a card may get here,
// so advice on a flag that only some of them have belongs with those.
func advise(err error) error {
	if _, done := errors.AsType[advised](err); done || err == nil {
		return err
	}
	if e, ok := errors.AsType[client.ProtectedError](err); ok {
		return refuseProtected(e, "")
	}
	if e, ok := errors.AsType[client.SecurityError](err); ok {
		return refusedf("%v, which `mct verify` and `mct change-code` look after. Nothing was written", e)
	}
	if e, ok := errors.AsType[client.DamageError](err); ok {
		return advised{refusedf("%w. Nothing was written. To replace an application's content, add --app and its AID; to write elsewhere, add --offset", e)}
	}
	if e, ok := errors.AsType[client.InterruptedError](err); ok {
		return advised{refusedf("%w. %s", e, adviseOnInterrupted(e))}
	}
	if e, ok := errors.AsType[client.StatusError](err); ok && statusAdvice[apdu.Status(e)] != "" {
		return advised{fmt.Errorf("%w. %s", err, statusAdvice[apdu.Status(e)])}
	}
	switch {
	case errors.Is(err, client.ErrUnknownSize):
		return advised{usagef("%w: such a chip cannot be asked, and its data does not tell. Give its type with --type, as the card or its seller names it. "+
			"If you do not know it, read it with --type 24c16, and if that is refused or shows no data, with --type 24c512. A type that is too large only adds copies or FF, or is refused", err)}
	case errors.Is(err, client.ErrSilent):
		return advised{exitError{code: exitUnavailable, err: fmt.Errorf("%w, and this reader cannot tell which. Check how it is inserted. A blank card answers once something is written to it", err)}}
	case errors.Is(err, client.ErrNoContact), errors.Is(err, client.ErrUnsteady):
		return advised{exitError{code: exitUnavailable, err: fmt.Errorf("%w. Take it out, wipe its contacts, and try again", err)}}
	case errors.Is(err, client.ErrNoApplication):
		return advised{usagef("%w. `mct app list` shows those that it has", err)}
	case errors.Is(err, client.ErrNotBlank):
		return advised{refusedf("%w. Nothing was written; `mct backup` saves a card, and `mct erase` clears it", err)}
	case errors.Is(err, client.ErrReadOnly), errors.Is(err, client.ErrNoRoom), errors.Is(err, client.ErrHasApplication), errors.Is(err, client.ErrNoCode):
		return advised{refusedf("%w. Nothing was changed", err)}
	case errors.Is(err, client.ErrUsedCounter):
		return advised{refusedf("%w: even the right code may spend another. No try was spent. The card's own device can restore the tries; to go ahead here, add --insist", err)}
	case errors.Is(err, client.ErrHeldBack):
		return advised{refusedf("%w. No try was spent. The card is reset now; try again, with the right code", err)}
	}
	return err
}
