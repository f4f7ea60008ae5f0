package usb

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"ifdmct/internal/driver/safe"
)

// USB/IP, as in the Linux kernel's Documentation/usb/usbip_protocol.rst.
const (
	ipVersion       = 0x0111
	ipImport        = 0x8003
	ipSubmit        = 1
	ipUnlink        = 2
	ipSubmitted     = 3
	ipUnlinked      = 4
	ipHeaderSize    = 48
	ipImportedSize  = 8 + 312
	ipLocationField = 8 + 256 + 32
)

var be = binary.BigEndian

type urb struct {
	endpoint byte
	buffer   []byte // nil for a write
	target   uint32 // for an unlink: the transfer that it cancels
	n        int
	err      error
	done     chan struct{}
}

type usbipDevice struct {
	socket       io.ReadWriteCloser
	bus, address int
	stopped      chan struct{}

	sending sync.Mutex
	message []byte

	mu       sync.Mutex
	sequence uint32
	pending  map[uint32]*urb // nil once the peer is gone
}

// SocketDialer connects to the USB/IP server at a path. A write to the stream that it returns must never block for
// ever, and closing the stream must end a pending read.
type SocketDialer func(path string) (io.ReadWriteCloser, error)

// Import takes the device that a USB/IP server offers. A nil dial connects to a Unix socket.
func Import(path string, dial SocketDialer) (Device, error) {
	if dial == nil {
		dial = dialUnix
	}
	socket, err := dial(path)
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w", ErrGone, path, err)
	}
	request := append(be.AppendUint64(nil, (ipVersion<<16|ipImport)<<32), "1-1"...)
	reply := make([]byte, ipImportedSize)
	giveUp := time.AfterFunc(controlTimeout, safe.Callback(func() { _ = socket.Close() }))
	_, err = socket.Write(append(request, make([]byte, 40-len(request))...))
	if err == nil {
		_, err = io.ReadFull(socket, reply)
	}
	if !giveUp.Stop() {
		err = ErrTimeout
	}
	if err != nil {
		_ = socket.Close() // it is closed already after a time-out
		return nil, fmt.Errorf("%w: USB/IP import from %s: %w", ErrGone, path, err)
	}
	d := &usbipDevice{
		socket: socket, pending: map[uint32]*urb{}, stopped: make(chan struct{}),
		bus: int(be.Uint32(reply[ipLocationField:])), address: int(be.Uint32(reply[ipLocationField+4:])),
	}
	go func() {
		defer close(d.stopped)
		d.fail(safe.Call(d.receive))
	}()
	return d, nil
}

// dialUnix connects to a Unix socket. It avoids package net, which would add a DNS resolver to the shared object.
func dialUnix(path string) (io.ReadWriteCloser, error) {
	fd, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC|syscall.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if err := syscall.Connect(fd, &syscall.SockaddrUnix{Name: path}); err != nil {
		return nil, errors.Join(err, syscall.Close(fd))
	}
	return unixSocket{os.NewFile(uintptr(fd), path)}, nil
}

// unixSocket gives each write a time-out, since a server that has stopped reading would block it.
type unixSocket struct{ *os.File }

func (s unixSocket) Write(data []byte) (int, error) {
	if err := s.SetWriteDeadline(time.Now().Add(controlTimeout)); err != nil {
		return 0, err
	}
	return s.File.Write(data)
}

func (d *usbipDevice) receive() error {
	r := bufio.NewReader(d.socket)
	var header [ipHeaderSize]byte
	for {
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return err
		}
		kind, sequence := be.Uint32(header[0:]), be.Uint32(header[4:])
		status, n := syscall.Errno(-int32(be.Uint32(header[20:]))), be.Uint32(header[24:])
		u := d.take(sequence)
		switch {
		case u == nil || (kind != ipSubmitted && kind != ipUnlinked):
			return fmt.Errorf("USB/IP message %d for unknown transfer %d", kind, sequence)
		case kind == ipUnlinked:
			// If the transfer had already completed, its own answer came first, and it is no longer pending.
			u = d.take(u.target)
			if u == nil {
				continue
			}
			status = syscall.ECONNRESET
		case u.buffer != nil:
			if uint64(n) > uint64(len(u.buffer)) {
				u.finish(ErrGone)
				return errors.New("USB/IP answer longer than its transfer")
			}
			if _, err := io.ReadFull(r, u.buffer[:n]); err != nil {
				u.finish(ErrGone)
				return err
			}
			u.n = int(n)
		}
		u.finish(urbError(status))
	}
}

func (u *urb) finish(err error) {
	u.err = err
	close(u.done)
}

func urbError(status syscall.Errno) error {
	if status == 0 {
		return nil
	}
	return kernelError(status)
}

func (d *usbipDevice) take(sequence uint32) *urb {
	d.mu.Lock()
	defer d.mu.Unlock()
	u := d.pending[sequence]
	delete(d.pending, sequence)
	return u
}

func (d *usbipDevice) fail(cause error) {
	_ = d.socket.Close() // it may be closed already
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, u := range d.pending {
		u.finish(fmt.Errorf("%w: %w", ErrGone, cause))
	}
	d.pending = nil
}

// send gives a message its sequence number and sends it. If the write fails, the socket is closed, and fail then ends u
// with an error.
func (d *usbipDevice) send(header [ipHeaderSize]byte, data []byte, u *urb) uint32 {
	u.done = make(chan struct{})
	d.sending.Lock()
	defer d.sending.Unlock()
	d.mu.Lock()
	d.sequence++
	sequence, gone := d.sequence, d.pending == nil
	if !gone {
		d.pending[sequence] = u
	}
	d.mu.Unlock()
	if gone {
		u.finish(ErrGone)
		return sequence
	}
	be.PutUint32(header[4:], sequence)
	be.PutUint32(header[8:], uint32(d.bus<<16|d.address))
	d.message = append(append(d.message[:0], header[:]...), data...)
	defer clear(d.message) // the message may contain a card's code
	if _, err := d.socket.Write(d.message); err != nil {
		_ = d.socket.Close() // ends receive
	}
	return sequence
}

func (d *usbipDevice) submit(endpoint byte, setup [8]byte, data []byte) func(context.Context) (int, error) {
	u := &urb{endpoint: endpoint}
	var message [ipHeaderSize]byte
	be.PutUint32(message[0:], ipSubmit)
	be.PutUint32(message[12:], uint32(endpoint>>7))
	be.PutUint32(message[16:], uint32(endpoint&0x0F))
	be.PutUint32(message[24:], uint32(len(data)))
	copy(message[40:], setup[:])
	if endpoint&in != 0 {
		u.buffer, data = data, nil
	}
	sequence := d.send(message, data, u)
	return func(ctx context.Context) (int, error) {
		select {
		case <-u.done:
		case <-ctx.Done():
			d.unlink(sequence, u)
			if errors.Is(u.err, syscall.ECONNRESET) {
				return u.n, context.Cause(ctx)
			}
		}
		return u.n, u.err
	}
}

// unlink cancels a transfer and waits for it to end. If the server does not confirm in time, the connection is closed.
func (d *usbipDevice) unlink(sequence uint32, u *urb) {
	var message [ipHeaderSize]byte
	be.PutUint32(message[0:], ipUnlink)
	be.PutUint32(message[20:], sequence)
	d.send(message, nil, &urb{target: sequence})
	giveUp := time.AfterFunc(controlTimeout, safe.Callback(func() { _ = d.socket.Close() }))
	defer giveUp.Stop()
	<-u.done
}

func (*usbipDevice) Transport() string { return "usbip" }

func (d *usbipDevice) Location() (bus, address int) { return d.bus, d.address }

func (*usbipDevice) Path(int) string { return "" }

func (d *usbipDevice) Control(s Setup, data []byte) (int, error) {
	ctx, cancel := context.WithTimeoutCause(context.Background(), controlTimeout, ErrTimeout)
	defer cancel()
	return d.submit(s.Type&in, s.bytes(len(data)), data)(ctx)
}

// Claim has nothing to do: no kernel stands between us and the device.
func (d *usbipDevice) Claim(Interface, bool) error { return nil }

func (d *usbipDevice) ClearHalt(endpoint byte) error { return requestClearHalt(d, endpoint) }

func (d *usbipDevice) Submit(endpoint byte, data []byte) (func(context.Context) error, error) {
	wait := d.submit(endpoint, [8]byte{}, data)
	return func(ctx context.Context) error {
		_, err := wait(ctx)
		return err
	}, nil
}

func (d *usbipDevice) Read(ctx context.Context, endpoint byte, buffer []byte) (int, error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	return d.submit(endpoint, [8]byte{}, buffer)(ctx)
}

// Collect does nothing, since the goroutine that runs receive collects the transfers.
func (*usbipDevice) Collect() {}

func (d *usbipDevice) IsReading(endpoint byte) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, u := range d.pending {
		if u.endpoint == endpoint {
			return true
		}
	}
	return false
}

func (d *usbipDevice) Close() error {
	_ = d.socket.Close() // it is closed already after an unplug
	<-d.stopped
	return nil
}
