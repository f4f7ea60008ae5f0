package client

import (
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
)

// Refusals. After any of them the card is unchanged, and no try has been spent.
var (
	ErrNotServed      = errors.New("this is no memory card, or its reader is not served by ifd-mct")
	ErrWrongType      = errors.New("the card does not answer as")
	ErrUnknownType    = errors.New("the card's header names no type")
	ErrUnknownSize    = errors.New("this I2C card does not show its size")
	ErrNotBlank       = errors.New("the card is not blank")
	ErrNoRoom         = errors.New("there is not enough room")
	ErrNoApplication  = errors.New("the card has no application")
	ErrHasApplication = errors.New("the card already has the application")
	ErrRange          = errors.New("the range is not on the card")
	ErrHeader         = errors.New("the write would change the card's header, bytes 0 to 3")
	ErrNoCode         = errors.New("this card has no code")
	ErrCodeLength     = errors.New("the code has the wrong length")
	ErrLastTry        = errors.New("this is the card's last try: a wrong code blocks it for good")
	ErrHeldBack       = errors.New("the card has accepted its code and then got wrong ones, so the driver has held its last try back")
	ErrNoProtection   = errors.New("this card has no protection bits")
	ErrReadOnly       = errors.New("this kind of card can only be read")
	ErrJournal        = errors.New("the job's plan could not be saved")
	ErrUsedCounter    = guard.ErrUsedCounter
)

// Reasons not to believe what a card has given.
var (
	ErrSilent    = errors.New("the card has not given a single 0 bit: it is blank, dead or the wrong way up")
	ErrNoContact = errors.New("the card has stopped answering")
	ErrUnsteady  = guard.ErrUnsteady
)

// ErrLarger follows an erase that has left data behind. A new plan covers more of the card.
var ErrLarger = errors.New("the card held copies of its data, and is larger than it seemed")

// StatusError is a status word by which the driver has refused a command.
type StatusError apdu.Status

var meanings = map[apdu.Status]string{
	apdu.MemoryFailure: "the card did not take the change, or did not answer",
	apdu.NotVerified:   "the card needs its code first",
	apdu.Blocked:       "the card is blocked for good: it can be read, but never written again",
	apdu.NotAllowed:    "the driver refused, to protect the card",
	apdu.Unsupported:   "this reader cannot do that with this card",
	apdu.NotFound:      "that is past the end of the card",
}

func (e StatusError) Error() string {
	meaning, known := meanings[apdu.Status(e)]
	if !known {
		meaning = "the driver refused the command"
	}
	return fmt.Sprintf("status %v: %s", apdu.Status(e), meaning)
}

// notServed marks a status word that our driver never gives to its own commands.
func notServed(err error) error {
	status, isStatus := errors.AsType[StatusError](err)
	if isStatus && meanings[apdu.Status(status)] == "" {
		return fmt.Errorf("%w: it answers %v", ErrNotServed, apdu.Status(status))
	}
	return err
}

// WrongCodeError reports a code that the card has rejected.
type WrongCodeError struct{ Tries int }

func (e WrongCodeError) Error() string {
	if e.Tries == 0 {
		return "wrong code, and that was the last try: the card can be read, but never written again"
	}
	return fmt.Sprintf("wrong code; tries left: %d. The right code restores them all", e.Tries)
}

// ProtectedError refuses a plan that would change locked bytes.
type ProtectedError struct{ Spans []Span }

func (e ProtectedError) Error() string {
	return fmt.Sprintf("protected bytes would change: %v", e.Spans)
}

// SecurityError refuses a plan that would change the error counter or the code.
type SecurityError struct{ Area Area }

func (e SecurityError) Error() string {
	return fmt.Sprintf("%v is the card's %s", e.Area.Span, e.Area.Name)
}

// UnfinishedError reports a Write or Protect that has stopped at a command.
type UnfinishedError struct {
	Cause   error
	Locking bool   // else writing
	Failed  Span   // of that command, which may have changed a part of it
	Done    []Span // before it
	Missing []Span // Failed, and what was to follow
	// Undone says that a job in the Journal has met a byte that the card does not take, and has put all bytes back as they were before it.
	Undone bool
}

func (e UnfinishedError) Error() string { return fmt.Sprintf("changing %v: %v", e.Failed, e.Cause) }
func (e UnfinishedError) Unwrap() error { return e.Cause }

// changedNothing reports that the first command was refused for want of the code.
func (e UnfinishedError) changedNothing() bool {
	return len(e.Done) == 0 && errors.Is(e.Cause, StatusError(apdu.NotVerified))
}
