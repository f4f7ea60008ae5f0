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

// ShareMode says who else may use a reader.
type ShareMode uint32

// The share modes. Direct needs no card.
const (
	Exclusive ShareMode = C.SCARD_SHARE_EXCLUSIVE
	Shared    ShareMode = C.SCARD_SHARE_SHARED
	Direct    ShareMode = C.SCARD_SHARE_DIRECT
)

// Protocol is a set of protocols.
type Protocol uint32

// The protocols.
const (
	NoProtocol  Protocol = 0
	T0          Protocol = C.SCARD_PROTOCOL_T0
	T1          Protocol = C.SCARD_PROTOCOL_T1
	Raw         Protocol = C.SCARD_PROTOCOL_RAW
	AnyProtocol          = T0 | T1
)

// Disposition says what becomes of a card.
type Disposition uint32

// The dispositions.
const (
	Leave   Disposition = C.SCARD_LEAVE_CARD
	Unpower Disposition = C.SCARD_UNPOWER_CARD
	Reset   Disposition = C.SCARD_RESET_CARD
)

// Card is a connection to a reader. It is not safe for concurrent use.
type Card struct {
	handle   C.SCARDHANDLE
	protocol C.DWORD
	buffer   []byte
}

// Connect connects to a reader.
func (c *Context) Connect(reader string, mode ShareMode, protocols Protocol) (*Card, error) {
	name := C.CString(reader)
	defer C.free(unsafe.Pointer(name))
	var handle C.SCARDHANDLE
	var protocol C.DWORD
	if err := check(C.SCardConnect(c.handle, name, C.DWORD(mode), C.DWORD(protocols), &handle, &protocol)); err != nil {
		return nil, err
	}
	return &Card{handle, protocol, make([]byte, C.MAX_BUFFER_SIZE_EXTENDED)}, nil
}

// ActiveProtocol returns the protocol that pcscd chose.
func (c *Card) ActiveProtocol() Protocol { return Protocol(c.protocol) }

// Reconnect connects anew, after doing to the card what initialization says.
func (c *Card) Reconnect(mode ShareMode, protocols Protocol, initialization Disposition) error {
	var protocol C.DWORD
	err := check(C.SCardReconnect(c.handle, C.DWORD(mode), C.DWORD(protocols), C.DWORD(initialization), &protocol))
	if err == nil {
		c.protocol = protocol
	}
	return err
}

// Disconnect ends the connection.
func (c *Card) Disconnect(d Disposition) error { return check(C.SCardDisconnect(c.handle, C.DWORD(d))) }

// BeginTransaction keeps other clients out until Disconnect. If this one dies first, pcscd resets the card.
func (c *Card) BeginTransaction() error { return check(C.SCardBeginTransaction(c.handle)) }

func pointer(data []byte) *C.uchar {
	if len(data) == 0 {
		return new(C.uchar) // libpcsclite refuses a null pointer even with length 0
	}
	return (*C.uchar)(&data[0])
}

func (c *Card) result(code C.LONG, size C.DWORD) ([]byte, error) {
	if err := check(code); err != nil {
		return nil, err
	}
	return bytes.Clone(c.buffer[:size]), nil
}

// Transmit exchanges an APDU.
func (c *Card) Transmit(command []byte) ([]byte, error) {
	pci := C.SCARD_IO_REQUEST{dwProtocol: c.protocol, cbPciLength: C.sizeof_SCARD_IO_REQUEST}
	size := C.DWORD(len(c.buffer))
	code := C.SCardTransmit(c.handle, &pci, pointer(command), C.DWORD(len(command)), nil, pointer(c.buffer), &size)
	return c.result(code, size)
}

// Control sends a control code to the driver.
func (c *Card) Control(controlCode uint32, input []byte) ([]byte, error) {
	var size C.DWORD
	code := C.SCardControl(c.handle, C.DWORD(controlCode), C.LPCVOID(pointer(input)), C.DWORD(len(input)),
		C.LPVOID(pointer(c.buffer)), C.DWORD(len(c.buffer)), &size)
	return c.result(code, size)
}

// GetAttrib returns an attribute of the reader.
func (c *Card) GetAttrib(attribute uint32) ([]byte, error) {
	size := C.DWORD(C.MAX_BUFFER_SIZE)
	code := C.SCardGetAttrib(c.handle, C.DWORD(attribute), pointer(c.buffer), &size)
	return c.result(code, size)
}

// Status returns the card's ATR.
func (c *Card) Status() ([]byte, error) {
	var nameSize, state, protocol C.DWORD
	size := C.DWORD(C.MAX_ATR_SIZE)
	code := C.SCardStatus(c.handle, nil, &nameSize, &state, &protocol, pointer(c.buffer), &size)
	return c.result(code, size)
}
