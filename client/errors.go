package client

import (
	"errors"
	"fmt"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/guard"
)

// These errors mean that a job was refused. After any of them the card is unchanged, and no try has been spent. Most
// are returned wrapped, with details added, so test for them with errors.Is.
var (
	ErrNotServed      = errors.New("this is not a memory card, or its reader does not use the ifd-mct driver")
	ErrWrongType      = errors.New("the card does not answer as") // followed by the type's name
	ErrUnknownType    = errors.New("the card's header names no type")
	ErrUnknownSize    = errors.New("this I2C card does not show its size")
	ErrNotBlank       = errors.New("the card is not blank")
	ErrNoRoom         = errors.New("there is not enough room")
	ErrNoApplication  = errors.New("the card has no application")          // followed by the AID
	ErrHasApplication = errors.New("the card already has the application") // followed by the AID
	ErrRange          = errors.New("the range is not on the card")
	ErrHeader         = errors.New("the write would change the card's header, bytes 0 to 3")
	ErrNoCode         = errors.New("this card has no code")
	ErrCodeLength     = errors.New("the code has the wrong length")
	ErrLastTry        = errors.New("this is the card's last try: a wrong code blocks it for good")
	ErrHeldBack       = errors.New("the card accepted its code earlier and was then given wrong codes, so the driver has held its last try back")
	ErrNoProtection   = errors.New("this card has no protection bits")
	ErrReadOnly       = errors.New("this kind of card can only be read")
	ErrJournal        = errors.New("the job's plan could not be saved")
	ErrUsedCounter    = guard.ErrUsedCounter
)

// These errors mean that the data read from a card cannot be trusted.
var (
	ErrSilent    = errors.New("the card reads as all FF, without a single 0 bit: it is blank, dead or the wrong way up")
	ErrNoContact = errors.New("the card has stopped answering")
	ErrUnsteady  = guard.ErrUnsteady
)

// ErrLarger means that an erase has covered only part of an I2C card. The card's data repeated, which made the card
// look smaller than it is. Plan the erase again to cover more of the card.
var ErrLarger = errors.New("the card is larger than it seemed, because it held copies of its data")

// StatusError is the status word with which the driver has refused a command. Test for a particular status word with
// errors.Is(err, StatusError(apdu.Blocked)), for example.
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

// notServed turns an unexpected status word into ErrNotServed. Our driver never gives such an answer to its own
// commands, so the answer came from a processor card or from another driver.
func notServed(err error) error {
	status, isStatus := errors.AsType[StatusError](err)
	if isStatus && meanings[apdu.Status(status)] == "" {
		return fmt.Errorf("%w: the answer was status %v", ErrNotServed, apdu.Status(status))
	}
	return err
}

// WrongCodeError reports that the card has rejected a code. Tries is the number of tries left.
type WrongCodeError struct{ Tries int }

func (e WrongCodeError) Error() string {
	if e.Tries == 0 {
		return "wrong code, and that was the last try: the card can be read, but never written again"
	}
	return fmt.Sprintf("wrong code; tries left: %d. The right code restores them all", e.Tries)
}

// ProtectedError refuses a plan that would change protected bytes. Spans lists those bytes.
type ProtectedError struct{ Spans []Span }

func (e ProtectedError) Error() string {
	return fmt.Sprintf("protected bytes would change: %v", e.Spans)
}

// SecurityError refuses a plan that would change the error counter or the code.
type SecurityError struct{ Area Area }

func (e SecurityError) Error() string {
	return fmt.Sprintf("%v is the card's %s", e.Area.Span, e.Area.Name)
}

// UnfinishedError reports that Write or Protect has stopped before it had sent all its commands successfully.
type UnfinishedError struct {
	Cause   error
	Locking bool   // true if bytes were being protected, false if they were being written
	Failed  Span   // the range of the command that failed; part of it may have changed
	Done    []Span // the ranges of the commands that had succeeded
	Missing []Span // Failed, and the ranges of the commands that were not sent
	// Undone reports that the card is back as it was before the job. That happens when a job that is saved in the
	// Journal meets a byte that the card does not store, such as a worn cell.
	Undone bool
}

func (e UnfinishedError) Error() string { return fmt.Sprintf("changing %v: %v", e.Failed, e.Cause) }
func (e UnfinishedError) Unwrap() error { return e.Cause }

// changedNothing reports that the very first command was refused because the card was closed.
func (e UnfinishedError) changedNothing() bool {
	return len(e.Done) == 0 && errors.Is(e.Cause, StatusError(apdu.NotVerified))
}
