package main

// #include "host.h"
import "C"

import (
	"errors"
	"fmt"
	"math"
	"time"
	"unsafe"

	"ifdmct/ifdhandler"
)

const (
	// maxATR is the longest ATR, and maxBuffer is the size of pcscd's own buffers.
	maxATR    = 33
	maxBuffer = 65548
)

func call(lun C.DWORD, otherwise code, f func(*ifdhandler.Handler, ifdhandler.Lun) error) C.RESPONSECODE {
	return C.RESPONSECODE(run(otherwise, logError, func() error { return f(handler(), ifdhandler.Lun(narrow(lun))) }))
}

// narrow converts a Lun, tag or control code to 32 bits. It caps a larger value, because cutting off the high bits
// could turn it into a valid one.
func narrow(value C.DWORD) uint32 { return uint32(min(uint64(value), math.MaxUint32)) }

// input returns the caller's buffer as a slice. It makes no copy, because a copy could leave a PIN behind in memory.
func input(data C.PUCHAR, length C.DWORD) ([]byte, error) {
	if length > maxBuffer || (data == nil && length != 0) {
		return nil, errArgument
	}
	return unsafe.Slice((*byte)(unsafe.Pointer(data)), length), nil
}

// output copies the result of f into the caller's buffer. After any failure it sets *length to 0, because pcscd logs
// that many bytes of the buffer.
func output(buffer C.PUCHAR, capacity C.DWORD, length C.PDWORD, f func() ([]byte, error)) error {
	if length == nil {
		return errArgument
	}
	if *length = 0; buffer == nil {
		capacity = 0
	}
	result, err := f()
	if err != nil {
		return err
	}
	if C.DWORD(len(result)) > capacity {
		return errBuffer
	}
	*length = C.DWORD(copy(unsafe.Slice((*byte)(unsafe.Pointer(buffer)), len(result)), result))
	return nil
}

// outputInOut is like output, for calls in which the caller passes the buffer's capacity in *length.
func outputInOut(buffer C.PUCHAR, length C.PDWORD, f func() ([]byte, error)) error {
	if length == nil {
		return errArgument
	}
	return output(buffer, *length, length, f)
}

//export IFDHCreateChannelByName
func IFDHCreateChannelByName(lun C.DWORD, name C.LPSTR) C.RESPONSECODE {
	// After a failure, pcscd tries libccid next, unless the code is "no such device".
	return call(lun, communicationError, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		return h.Open(lun, C.GoString(name))
	})
}

//export IFDHCreateChannel
func IFDHCreateChannel(lun, channel C.DWORD) C.RESPONSECODE {
	return call(lun, communicationError, func(*ifdhandler.Handler, ifdhandler.Lun) error {
		return fmt.Errorf("a reader.conf entry for this driver needs a DEVICENAME, not CHANNELID %d", uint64(channel))
	})
}

//export IFDHCloseChannel
func IFDHCloseChannel(lun C.DWORD) C.RESPONSECODE {
	return call(lun, communicationError, (*ifdhandler.Handler).Close)
}

//export IFDHGetCapabilities
func IFDHGetCapabilities(lun, tag C.DWORD, length C.PDWORD, value C.PUCHAR) C.RESPONSECODE {
	return call(lun, communicationError, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		result, err := h.Attribute(lun, narrow(tag))
		if errors.Is(err, ifdhandler.ErrUnknownTag) {
			function := C.ifdmct_callback(tag)
			if function == nil {
				return err // pcscd answers a request for the reader's name itself, and needs *length unchanged for that
			}
			result, err = unsafe.Slice((*byte)(unsafe.Pointer(&function)), unsafe.Sizeof(function)), nil
		}
		return outputInOut(value, length, func() ([]byte, error) { return result, err })
	})
}

//export IFDHSetCapabilities
func IFDHSetCapabilities(lun, tag, length C.DWORD, value C.PUCHAR) C.RESPONSECODE { //nolint:revive // C needs the names
	return call(lun, communicationError, func(*ifdhandler.Handler, ifdhandler.Lun) error {
		return ifdhandler.ErrUnknownTag // no attribute can be set
	})
}

//export IFDHSetProtocolParameters
func IFDHSetProtocolParameters(lun, mask C.DWORD, flags, pts1, pts2, pts3 C.UCHAR) C.RESPONSECODE { //nolint:revive // pcscd passes zeros
	return call(lun, ptsFailure, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		switch mask {
		case C.SCARD_PROTOCOL_T0:
			return h.SetProtocol(lun, ifdhandler.T0)
		case C.SCARD_PROTOCOL_T1:
			return h.SetProtocol(lun, ifdhandler.T1)
		}
		return fmt.Errorf("%w: mask %X", ifdhandler.ErrProtocol, uint64(mask))
	})
}

//export IFDHPowerICC
func IFDHPowerICC(lun, action C.DWORD, atr C.PUCHAR, length C.PDWORD) C.RESPONSECODE {
	return call(lun, powerActionFailed, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		capacity := C.DWORD(maxATR)
		if length == nil {
			length, capacity = new(C.DWORD), 0 // only a power-down can succeed
		}
		return output(atr, min(capacity, *length), length, func() ([]byte, error) {
			return h.Power(lun, ifdhandler.Action(min(action, math.MaxUint16)))
		})
	})
}

//export IFDHTransmitToICC
func IFDHTransmitToICC(lun C.DWORD, sendPCI C.SCARD_IO_HEADER, tx C.PUCHAR, txLength C.DWORD,
	rx C.PUCHAR, rxLength C.PDWORD, receivePCI C.PSCARD_IO_HEADER,
) C.RESPONSECODE {
	return call(lun, communicationError, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		return outputInOut(rx, rxLength, func() ([]byte, error) {
			command, err := input(tx, txLength)
			if err != nil {
				return nil, err
			}
			yieldInBursts()
			if receivePCI != nil {
				receivePCI.Protocol = sendPCI.Protocol
			}
			return h.Transmit(lun, ifdhandler.Protocol(min(sendPCI.Protocol, math.MaxUint8)), command)
		})
	})
}

//export IFDHControl
func IFDHControl(lun, controlCode C.DWORD, tx C.PUCHAR, txLength C.DWORD, rx C.PUCHAR, capacity C.DWORD, returned C.LPDWORD) C.RESPONSECODE {
	return call(lun, communicationError, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		return output(rx, capacity, C.PDWORD(returned), func() ([]byte, error) {
			command, err := input(tx, txLength)
			if err != nil {
				return nil, err
			}
			return h.Control(lun, narrow(controlCode), command)
		})
	})
}

//export IFDHICCPresence
func IFDHICCPresence(lun C.DWORD) C.RESPONSECODE {
	var present bool
	result := call(lun, communicationError, func(h *ifdhandler.Handler, lun ifdhandler.Lun) (err error) {
		if present, err = h.Presence(lun); err == nil && !present {
			return ifdhandler.ErrNoCard
		}
		return err
	})
	if present {
		return C.RESPONSECODE(cardPresent)
	}
	return result
}

//export ifdmctWait
func ifdmctWait(lun C.DWORD, milliseconds C.int) C.RESPONSECODE {
	return call(lun, communicationError, func(h *ifdhandler.Handler, lun ifdhandler.Lun) error {
		return h.Wait(lun, time.Duration(milliseconds)*time.Millisecond)
	})
}

//export ifdmctStopWait
func ifdmctStopWait(lun C.DWORD) C.RESPONSECODE {
	return call(lun, communicationError, (*ifdhandler.Handler).StopWait)
}

//export ifdmctShutdown
func ifdmctShutdown() {
	call(0, communicationError, func(h *ifdhandler.Handler, _ ifdhandler.Lun) error {
		h.Shutdown()
		return nil
	})
}
