package pcsc

/*
#cgo pkg-config: libpcsclite
#include <stdlib.h>
#include <winscard.h>
*/
import "C"

import (
	"errors"
	"strings"
	"time"
	"unsafe"
)

func check(code C.LONG) error {
	if code == C.SCARD_S_SUCCESS {
		return nil
	}
	return Error(code)
}

// liteContext implements Context with libpcsclite.
type liteContext struct{ handle C.SCARDCONTEXT }

// EstablishContext connects to pcscd through libpcsclite.
func EstablishContext() (Context, error) {
	c, err := establish()
	if err != nil {
		return nil, err
	}
	return c, nil
}

func establish() (*liteContext, error) {
	var c liteContext
	if err := check(C.SCardEstablishContext(C.SCARD_SCOPE_SYSTEM, nil, nil, &c.handle)); err != nil {
		return nil, err
	}
	return &c, nil
}

func (c *liteContext) Release() error { return check(C.SCardReleaseContext(c.handle)) }

func (c *liteContext) ListReaders() ([]string, error) {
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

func (c *liteContext) GetStatusChange(reader string, known State, timeout time.Duration) (state State, atr []byte, err error) {
	err = withRetries(c, establish, func(c *liteContext) (err error) {
		state, atr, err = c.statusChange(reader, known, timeout)
		return err
	})
	return state, atr, err
}

// withRetries runs call, and repeats it on a new context after either of two errors. libpcsclite 2.5.1 returns those
// errors if an event arrives during the call.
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
		_ = fresh.Release() // a failure to release does not change the call's result
	}
	return err
}

func (c *liteContext) statusChange(reader string, known State, timeout time.Duration) (State, []byte, error) {
	// For a moment, pcscd shows a new reader as neither empty nor holding a card. libpcsclite never reports a change
	// from that state, so ask for the current state instead.
	if known&(Empty|Present|C.SCARD_STATE_UNAVAILABLE) == 0 {
		known = Unaware
	}
	state := C.SCARD_READERSTATE{szReader: C.CString(reader), dwCurrentState: C.DWORD(known)}
	defer C.free(unsafe.Pointer(state.szReader))
	if err := check(C.SCardGetStatusChange(c.handle, C.DWORD(timeout.Milliseconds()), &state, 1)); err != nil {
		return known, nil, err
	}
	return State(state.dwEventState), C.GoBytes(unsafe.Pointer(&state.rgbAtr[0]), C.int(state.cbAtr)), nil
}
