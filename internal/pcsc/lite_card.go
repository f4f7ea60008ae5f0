package pcsc

/*
#include <stdlib.h>
#include <winscard.h>
*/
import "C"

import (
	"bytes"
	"unsafe"
)

// liteCard implements Card with libpcsclite.
type liteCard struct {
	handle   C.SCARDHANDLE
	protocol C.DWORD
	buffer   []byte
}

func (c *liteContext) Connect(reader string, mode ShareMode, protocols Protocol) (Card, error) {
	name := C.CString(reader)
	defer C.free(unsafe.Pointer(name))
	var handle C.SCARDHANDLE
	var protocol C.DWORD
	if err := check(C.SCardConnect(c.handle, name, C.DWORD(mode), C.DWORD(protocols), &handle, &protocol)); err != nil {
		return nil, err
	}
	return &liteCard{handle, protocol, make([]byte, C.MAX_BUFFER_SIZE_EXTENDED)}, nil
}

func (c *liteCard) ActiveProtocol() Protocol { return Protocol(c.protocol) }

func (c *liteCard) Reconnect(mode ShareMode, protocols Protocol, initialization Disposition) error {
	var protocol C.DWORD
	err := check(C.SCardReconnect(c.handle, C.DWORD(mode), C.DWORD(protocols), C.DWORD(initialization), &protocol))
	if err == nil {
		c.protocol = protocol
	}
	return err
}

func (c *liteCard) Disconnect(d Disposition) error {
	return check(C.SCardDisconnect(c.handle, C.DWORD(d)))
}

func (c *liteCard) BeginTransaction() error { return check(C.SCardBeginTransaction(c.handle)) }

func pointer(data []byte) *C.uchar {
	if len(data) == 0 {
		return new(C.uchar) // libpcsclite refuses a null pointer even with length 0
	}
	return (*C.uchar)(&data[0])
}

func (c *liteCard) result(code C.LONG, size C.DWORD) ([]byte, error) {
	if err := check(code); err != nil {
		return nil, err
	}
	return bytes.Clone(c.buffer[:size]), nil
}

func (c *liteCard) Transmit(command []byte) ([]byte, error) {
	pci := C.SCARD_IO_REQUEST{dwProtocol: c.protocol, cbPciLength: C.sizeof_SCARD_IO_REQUEST}
	size := C.DWORD(len(c.buffer))
	code := C.SCardTransmit(c.handle, &pci, pointer(command), C.DWORD(len(command)), nil, pointer(c.buffer), &size)
	return c.result(code, size)
}

func (c *liteCard) Control(controlCode uint32, input []byte) ([]byte, error) {
	var size C.DWORD
	code := C.SCardControl(c.handle, C.DWORD(controlCode), C.LPCVOID(pointer(input)), C.DWORD(len(input)),
		C.LPVOID(pointer(c.buffer)), C.DWORD(len(c.buffer)), &size)
	return c.result(code, size)
}

func (c *liteCard) GetAttrib(attribute uint32) ([]byte, error) {
	size := C.DWORD(C.MAX_BUFFER_SIZE)
	code := C.SCardGetAttrib(c.handle, C.DWORD(attribute), pointer(c.buffer), &size)
	return c.result(code, size)
}

func (c *liteCard) Status() ([]byte, error) {
	var nameSize, state, protocol C.DWORD
	size := C.DWORD(C.MAX_ATR_SIZE)
	code := C.SCardStatus(c.handle, nil, &nameSize, &state, &protocol, pointer(c.buffer), &size)
	return c.result(code, size)
}
