package main

import (
	"errors"

	"ifdmct/ifdhandler"
	"ifdmct/internal/driver/safe"
)

// code is a RESPONSECODE of ifdhandler.h.
type code int

const (
	success              code = 0
	errorTag             code = 600
	ptsFailure           code = 605
	errorNotSupported    code = 606
	protocolNotSupported code = 607
	powerActionFailed    code = 608
	communicationError   code = 612
	responseTimeout      code = 613
	cardPresent          code = 615
	cardAbsent           code = 616
	noSuchDevice         code = 617
	insufficientBuffer   code = 618
)

var (
	errBuffer   = errors.New("the caller's buffer is too small")
	errArgument = errors.New("the caller passed a null pointer or an impossible length")
)

// codes lists the errors that have a response code of their own. Errors that occur in normal running are not logged.
var codes = []struct {
	err  error
	code code
	log  bool
}{
	{err: ifdhandler.ErrUnknownTag, code: errorTag, log: false},
	{err: ifdhandler.ErrUnsupported, code: errorNotSupported, log: false},
	{err: ifdhandler.ErrNoCard, code: cardAbsent, log: false},
	{err: ifdhandler.ErrNotReader, code: noSuchDevice, log: false},
	{err: ifdhandler.ErrRemoved, code: noSuchDevice, log: false},           // see wait_for_change in host.c
	{err: ifdhandler.ErrContactless, code: communicationError, log: false}, // pcscd then tries libccid
	// An unplugged reader is reported as an empty slot. "No such device" would make pcscd signal itself and sleep for a
	// second, to no purpose: pcscd removes a reader only when udev tells it to.
	{err: ifdhandler.ErrGone, code: cardAbsent, log: false},
	{err: ifdhandler.ErrProtocol, code: protocolNotSupported, log: true},
	{err: ifdhandler.ErrTimeout, code: responseTimeout, log: true},
	{err: errBuffer, code: insufficientBuffer, log: false},
}

// run is the body of every exported function. It calls f, recovers from any panic, and returns the response code for
// f's error. The argument otherwise is the code for an error that codes does not list. Errors are logged here, so that
// each is logged only once.
func run(otherwise code, log func(error), f func() error) code {
	err := safe.Call(f)
	if err == nil {
		return success
	}
	for _, c := range codes {
		if errors.Is(err, c.err) {
			if c.log {
				log(err)
			}
			return c.code
		}
	}
	log(err)
	return otherwise
}
