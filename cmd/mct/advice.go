package main

import (
	"errors"
	"fmt"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/apdu"
)

// statusAdvice says what the user can do about each status word with which the driver fails a command.
var statusAdvice = map[apdu.Status]string{
	apdu.MemoryFailure: "Check the card's contacts. If you have stated a type that may be wrong, try --type auto",
	apdu.NotVerified:   "Take the card out, wipe its contacts, and try again",
	apdu.NotAllowed:    "Check that --type states the card's real type",
	apdu.Unsupported:   "Try another kind of reader; `mct readers` shows what this one can do",
	apdu.NotFound:      "The card is too small for this job, or is not of the --type that was stated",
}

// advised marks an error whose message already says what to do, so that advise adds nothing to it.
type advised struct{ error }

func (a advised) Unwrap() error { return a.error }

func refuseProtected(e client.ProtectedError, remedy string) error {
	return refusedf("protected bytes would change: %s. Nothing was written%s", display.ListSpans(e.Spans), remedy)
}

// offerSkipping suggests --skip-protected if protected bytes are the reason for err. Only commands that obey that flag call it.
func offerSkipping(err error) error {
	if e, ok := errors.AsType[client.ProtectedError](err); ok {
		return refuseProtected(e, "; to write only the other bytes, add --skip-protected")
	}
	return err
}

// advise adds to an error of package client what the user can do about it, and gives it an exit status. The errors of every card
// command pass through here. So advice on a flag that only some commands have belongs in those commands.
func advise(err error) error {
	if _, done := errors.AsType[advised](err); done || err == nil {
		return err
	}
	if e, ok := errors.AsType[client.ProtectedError](err); ok {
		return refuseProtected(e, "")
	}
	if e, ok := errors.AsType[client.SecurityError](err); ok {
		return refusedf("%v, which cannot be written like data. Nothing was written. `mct verify` restores the counter, and `mct change-code` changes the code", e)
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
		return advised{usagef("%w. An I2C chip cannot be asked for its size, and the data on this one does not reveal it. "+
			"Give its type with --type; look for the type on the card, or ask the seller. "+
			"If you cannot find the type, read the card with --type 24c16, and if that is refused or shows no data, with --type 24c512. "+
			"If the type is too large, you get extra copies of the data or FF bytes, or the read is refused. An SCM reader may then also write one byte and restore it", err)}
	case errors.Is(err, client.ErrSilent):
		return advised{exitError{code: exitUnavailable, err: fmt.Errorf("%w, and this reader cannot tell which. Check that the card is inserted the right way. A blank card can be read once something has been written to it", err)}}
	case errors.Is(err, client.ErrNoContact), errors.Is(err, client.ErrUnsteady):
		return advised{exitError{code: exitUnavailable, err: fmt.Errorf("%w. Take the card out, wipe its contacts, and try again", err)}}
	case errors.Is(err, client.ErrNoApplication):
		return advised{usagef("%w. `mct app list` shows the card's applications", err)}
	case errors.Is(err, client.ErrNotBlank):
		return advised{refusedf("%w. Nothing was written; `mct backup` saves a card, and `mct erase` clears it", err)}
	case errors.Is(err, client.ErrReadOnly), errors.Is(err, client.ErrNoRoom), errors.Is(err, client.ErrHasApplication), errors.Is(err, client.ErrNoCode):
		return advised{refusedf("%w. Nothing was changed", err)}
	case errors.Is(err, client.ErrUsedCounter):
		return advised{refusedf("%w. Even the right code may cost another try, so no code was presented and no try was spent. "+
			"The device that the card was made for can restore its tries. To present the code here anyway, add --insist", err)}
	case errors.Is(err, client.ErrHeldBack):
		return advised{refusedf("%w. No try was spent. The card has now been reset, so you can try again with the right code", err)}
	}
	return err
}
