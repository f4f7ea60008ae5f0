package usb

import (
	"errors"
	"fmt"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// usbfsDevice makes its transfers on the caller's own thread, through the kernel's device file.
type usbfsDevice struct {
	fd           int
	wake         int // an eventfd that ends the listener's poll
	bus, address int

	claimed   int32 // the interface; -1 for none
	detached  bool
	interrupt byte // its interrupt endpoint

	mu        sync.Mutex
	reaped    sync.Cond
	transfers []*transfer // one for each endpoint that has been used
	reaping   bool        // a thread is waiting in the kernel for the next completion
	polling   bool        // the listener is waiting in poll
	submitted uint        // the number of bulk transfers so far
	broken    error       // why nothing can be reaped any more; nil until then
}

func openUSBFS(path string, bus, address int) (*usbfsDevice, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	const needed = capAnyLength | capReapAfterUnplug // since Linux 3.19
	var capabilities uint32
	if _, err := ioctl(fd, ioctlCapabilities, &capabilities); err != nil || capabilities&needed != needed {
		return nil, errors.Join(fmt.Errorf("%s is not a usbfs device that can be used directly", path), err, unix.Close(fd))
	}
	wake, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	d := &usbfsDevice{fd: fd, wake: wake, bus: bus, address: address, claimed: -1}
	d.reaped.L = &d.mu
	return d, nil
}

func (*usbfsDevice) Transport() string { return "usbfs" }

func (d *usbfsDevice) Location() (bus, address int) { return d.bus, d.address }

func (d *usbfsDevice) Path(number int) string { return interfacePath(d.bus, d.address, number) }

func (d *usbfsDevice) Control(s Setup, data []byte) (int, error) {
	n, err := ioctl(d.fd, ioctlControl, &usbfsControl{
		requestType: s.Type, request: s.Request, value: s.Value, index: s.Index, length: uint16(len(data)),
		milliseconds: uint32(controlTimeout.Milliseconds()), data: unsafe.SliceData(data),
	})
	return n, kernelError(err)
}

// ClearHalt goes through the kernel, which also resets the host's side of the endpoint.
func (d *usbfsDevice) ClearHalt(endpoint byte) error {
	_, err := ioctl(d.fd, ioctlClearHalt, new(uint32(endpoint)))
	return kernelError(err)
}

func (d *usbfsDevice) Claim(i Interface, detach bool) error {
	var err error
	if detach {
		claim := usbfsDetachingClaim{number: uint32(i.Number), flags: exceptDriver}
		copy(claim.driver[:], "usbfs") // do not detach usbfs itself, which would take the interface from another program
		_, err = ioctl(d.fd, ioctlDetachingClaim, &claim)
	} else {
		_, err = ioctl(d.fd, ioctlClaim, new(uint32(i.Number)))
	}
	if err != nil {
		return fmt.Errorf("claiming interface %d: %w", i.Number, kernelError(err))
	}
	d.claimed, d.detached, d.interrupt = int32(i.Number), detach, i.Interrupt.Address
	return nil
}

func (d *usbfsDevice) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, t := range d.transfers {
		t.stopWatching()
	}
	// Errors are ignored. Both requests fail on an unplugged device, and closing the file releases the interface in any
	// case.
	if d.claimed >= 0 {
		_, _ = ioctl(d.fd, ioctlRelease, &d.claimed)
	}
	if d.detached {
		_, _ = ioctl(d.fd, ioctlDriver, &usbfsDriverRequest{number: d.claimed, code: ioctlConnect})
	}
	d.broken = ErrGone
	return errors.Join(unix.Close(d.fd), unix.Close(d.wake))
}

// kernelError translates an error number of a request or a transfer.
func kernelError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EPIPE):
		return ErrStall
	case errors.Is(err, unix.ENODEV), errors.Is(err, unix.ESHUTDOWN):
		return ErrGone
	case errors.Is(err, unix.ETIMEDOUT):
		return ErrTimeout
	case errors.Is(err, unix.EOVERFLOW), errors.Is(err, unix.EPROTO), errors.Is(err, unix.EILSEQ), errors.Is(err, unix.ETIME):
		return fmt.Errorf("%w: %w", ErrBus, err)
	}
	return fmt.Errorf("USB: %w", err)
}
