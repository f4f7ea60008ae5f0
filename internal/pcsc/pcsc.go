// Package pcsc is a thin client for libpcsclite, in the usual shape, with only the calls that the tool and the tests need.
package pcsc

/*
#cgo pkg-config: libpcsclite
#include <stdlib.h>
#include <winscard.h>
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unsafe"
)

// SocketVariable names pcscd's socket. libpcsclite reads it once for each process.
const SocketVariable = "PCSCLITE_CSOCK_NAME"

// Error is a PC/SC return code.
type Error uint32

// Return codes that callers act on.
const (
	ErrTimeout           Error = 0x8010000A
	ErrSharingViolation  Error = 0x8010000B
	ErrNoCard            Error = 0x8010000C
	ErrProtocolMismatch  Error = 0x8010000F
	ErrNotTransacted     Error = 0x80100016
	ErrNoReaders         Error = 0x8010002E
	ErrUnresponsiveCard  Error = 0x80100066
	ErrUnpoweredCard     Error = 0x80100067
	ErrRemovedCard       Error = 0x80100069
	ErrSecurityViolation Error = 0x8010006A
)

func (e Error) Error() string {
	text := strings.TrimSuffix(C.GoString(C.pcsc_stringify_error(C.LONG(e))), ".")
	return fmt.Sprintf("%s (PC/SC error %08X)", text, uint32(e))
}

func check(code C.LONG) error {
	if code == C.SCARD_S_SUCCESS {
		return nil
	}
	return Error(code)
}

// Context is a connection to pcscd.
type Context struct{ handle C.SCARDCONTEXT }

// EstablishContext connects to pcscd.
func EstablishContext() (*Context, error) {
	var c Context
	if err := check(C.SCardEstablishContext(C.SCARD_SCOPE_SYSTEM, nil, nil, &c.handle)); err != nil {
		return nil, err
	}
	return &c, nil
}

// Release ends the connection.
func (c *Context) Release() error { return check(C.SCardReleaseContext(c.handle)) }

// ListReaders returns the readers' names. Having none is no error.
func (c *Context) ListReaders() ([]string, error) {
	names := make([]byte, 32<<10)
	size := C.DWORD(len(names))
	err := check(C.SCardListReaders(c.handle, nil, (*C.char)(unsafe.Pointer(&names[0])), &size))
	if errors.Is(err, ErrNoReaders) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return strings.FieldsFunc(string(names[:size]), func(r rune) bool { return r == 0 }), nil
}

// State is a reader's state: flags, and in the high half a count of card events.
type State uint32

// The flags.
const (
	Unaware State = 0
	Empty   State = C.SCARD_STATE_EMPTY
	Present State = C.SCARD_STATE_PRESENT
	Mute    State = C.SCARD_STATE_MUTE
)

// Events returns how often a card has come or gone.
func (s State) Events() int { return int(s >> 16) }

// GetStatusChange waits until a reader's state differs from known, and returns it with the ATR.
func (c *Context) GetStatusChange(reader string, known State, timeout time.Duration) (state State, atr []byte, err error) {
	err = withRetries(c, EstablishContext, func(c *Context) (err error) {
		state, atr, err = c.statusChange(reader, known, timeout)
		return err
	})
	return state, atr, err
}

// withRetries repeats a call on a new context after the errors that libpcsclite 2.5.1 gives when an event comes during it.
func withRetries[C interface{ Release() error }](context C, establish func() (C, error), call func(C) error) error {
	const retries = 2
	const unexpected, unknownReader Error = 0x8010001F, 0x80100009
	err := call(context)
	for range retries {
		if !errors.Is(err, unexpected) && !errors.Is(err, unknownReader) {
			break
		}
		fresh, establishErr := establish()
		if establishErr != nil {
			break
		}
		err = call(fresh)
		_ = fresh.Release() // the answer stands
	}
	return err
}

func (c *Context) statusChange(reader string, known State, timeout time.Duration) (State, []byte, error) {
	state := C.SCARD_READERSTATE{szReader: C.CString(reader), dwCurrentState: C.DWORD(known)}
	defer C.free(unsafe.Pointer(state.szReader))
	if err := check(C.SCardGetStatusChange(c.handle, C.DWORD(timeout.Milliseconds()), &state, 1)); err != nil {
		return known, nil, err
	}
	return State(state.dwEventState), C.GoBytes(unsafe.Pointer(&state.rgbAtr[0]), C.int(state.cbAtr)), nil
}

// Await waits until a reader's state satisfies wanted.
func (c *Context) Await(reader string, timeout time.Duration, wanted func(State) bool) (State, error) {
	deadline := time.Now().Add(timeout)
	for state := Unaware; ; {
		// pcscd can miss a change that comes as the wait begins, so the wait is renewed.
		next, _, err := c.GetStatusChange(reader, state, 200*time.Millisecond)
		switch state = next; {
		case err == nil && wanted(state):
			return state, nil
		case err != nil && !errors.Is(err, ErrTimeout):
			return state, err
		case time.Now().After(deadline):
			return state, ErrTimeout
		}
	}
}
