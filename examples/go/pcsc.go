package main

// #cgo pkg-config: libpcsclite
// #include <winscard.h>
import "C"

import (
	"errors"
	"fmt"
	"unsafe"

	"ifdmct/client"
)

// connection is a client.Transmitter, which is all that package client needs from PC/SC. You can use any other binding
// instead: docs/go.md shows the same program with github.com/ebfe/scard.
type connection struct{ handle C.SCARDHANDLE }

func check(code C.LONG) error {
	if code != C.SCARD_S_SUCCESS {
		return fmt.Errorf("PC/SC error %X", uint32(code))
	}
	return nil
}

func (c connection) Transmit(command []byte) ([]byte, error) {
	request := C.SCARD_IO_REQUEST{dwProtocol: C.SCARD_PROTOCOL_T0, cbPciLength: C.sizeof_SCARD_IO_REQUEST}
	response := make([]byte, C.MAX_BUFFER_SIZE_EXTENDED)
	size := C.DWORD(len(response))
	err := check(C.SCardTransmit(c.handle, &request, (*C.uchar)(&command[0]), C.DWORD(len(command)), nil, (*C.uchar)(&response[0]), &size))
	if err != nil {
		return nil, err
	}
	return response[:size], nil
}

func withFirstReader(job func(client.Transmitter) error) error {
	var pcsc C.SCARDCONTEXT
	if err := check(C.SCardEstablishContext(C.SCARD_SCOPE_SYSTEM, nil, nil, &pcsc)); err != nil {
		return err
	}
	defer C.SCardReleaseContext(pcsc)

	var names [4096]C.char
	size := C.DWORD(unsafe.Sizeof(names))
	if err := check(C.SCardListReaders(pcsc, nil, &names[0], &size)); err != nil {
		return err
	}
	var handle C.SCARDHANDLE
	var protocol C.DWORD
	if err := check(C.SCardConnect(pcsc, &names[0], C.SCARD_SHARE_EXCLUSIVE, C.SCARD_PROTOCOL_T0, &handle, &protocol)); err != nil {
		return err
	}
	err := job(connection{handle: handle})
	return errors.Join(err, check(C.SCardDisconnect(handle, C.SCARD_RESET_CARD))) // reset, so that the next program needs the code again
}
