package usb

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// The structures and requests of linux/usbdevice_fs.h. Go lays them out as C does, which a test checks for each architecture.

type usbfsURB struct {
	kind, endpoint       uint8
	status               int32
	flags                uint32
	buffer               *byte
	length, actualLength int32
	_                    [4]int32 // for isochronous transfers and signals
	_                    uintptr
}

const (
	urbInterrupt = 1
	urbBulk      = 3
)

type usbfsControl struct {
	requestType, request uint8
	value, index, length uint16
	milliseconds         uint32
	data                 *byte
}

type usbfsDriverRequest struct {
	number, code int32
	_            uintptr
}

type usbfsDetachingClaim struct {
	number, flags uint32
	driver        [256]byte
}

const exceptDriver = 2 // flags: detach any driver but the named one

// Capabilities.
const (
	capAnyLength       = 0x04
	capReapAfterUnplug = 0x10
)

// The direction bits of a request differ between architectures, so they are taken from requests that package unix knows.
const (
	directionBits = 0xE0000000
	iocNone       = unix.BLKRRPART&directionBits | 'U'<<8
	iocRead       = unix.TIOCGPTN&directionBits | 'U'<<8
	iocWrite      = unix.TIOCSPTLCK&directionBits | 'U'<<8

	intSize     = 4
	pointerSize = unsafe.Sizeof(uintptr(0))
)

const (
	ioctlControl        = iocRead | iocWrite | unsafe.Sizeof(usbfsControl{})<<16
	ioctlSubmit         = iocRead | 10 | unsafe.Sizeof(usbfsURB{})<<16
	ioctlDiscard        = iocNone | 11
	ioctlReap           = iocWrite | 12 | pointerSize<<16
	ioctlReapNow        = iocWrite | 13 | pointerSize<<16
	ioctlClaim          = iocRead | 15 | intSize<<16
	ioctlRelease        = iocRead | 16 | intSize<<16
	ioctlDriver         = iocRead | iocWrite | 18 | unsafe.Sizeof(usbfsDriverRequest{})<<16
	ioctlClearHalt      = iocRead | 21 | intSize<<16
	ioctlConnect        = iocNone | 23
	ioctlCapabilities   = iocRead | 26 | intSize<<16
	ioctlDetachingClaim = iocRead | 27 | unsafe.Sizeof(usbfsDetachingClaim{})<<16
)

// ioctl makes a request, and repeats it after a signal. That is safe because usbfs returns EINTR only if it has done
// nothing.
func ioctl[T any](fd int, request uintptr, argument *T) (int, error) {
	for {
		n, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(argument)))
		switch errno {
		case 0:
			return int(n), nil
		case unix.EINTR:
		default:
			return 0, errno
		}
	}
}
