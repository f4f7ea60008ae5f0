package usbip

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"ifdmct/internal/driver/bounded"
	"ifdmct/internal/virtual/socketpair"
)

// The wire format is in the Linux kernel's Documentation/usb/usbip_protocol.rst.
const (
	cmdSubmit  = 1
	cmdUnlink  = 2
	retSubmit  = 3
	retUnlink  = 4
	headerSize = 48
	maxURB     = 16 << 20

	statusStall    = -int32(syscall.EPIPE)
	statusOverflow = -int32(syscall.EOVERFLOW)
	statusProtocol = -int32(syscall.EPROTO)
	statusUnlinked = -int32(syscall.ECONNRESET)
	statusShutdown = -int32(syscall.ESHUTDOWN)
)

var (
	be          = binary.BigEndian
	lastAddress atomic.Uint32
	// Transfer buffers are reused, so that the emulation's allocations do not count in the driver's benchmarks.
	buffers = sync.Pool{New: func() any { return new([]byte) }}
)

// host is one connection to the device. A device with several interfaces can have one connection for each.
type host struct {
	conn    io.ReadWriteCloser
	message []byte // reused for each reply, under the device's lock
	arrival func() // if set, waits for as long as a command takes to arrive
}

func (h *host) reply(kind, sequence uint32, status int32, length int, data []byte) {
	var message [headerSize]byte
	be.PutUint32(message[0:], kind)
	be.PutUint32(message[4:], sequence)
	be.PutUint32(message[20:], uint32(status))
	be.PutUint32(message[24:], uint32(length))
	h.message = append(append(h.message[:0], message[:]...), data...)
	_, _ = h.conn.Write(h.message) // serve notices a host that has left
}

// Listen serves the device on a Unix socket until the listener is closed.
func (d *Device) Listen(path string) (io.Closer, error) {
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	address := nextAddress()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go d.serve(d.connect(conn), func() error { return d.export(conn, address) })
		}
	}()
	return listener, nil
}

func nextAddress() uint32 { return lastAddress.Add(1)%127 + 1 }

// export answers the import request that opens a connection.
func (d *Device) export(conn io.ReadWriter, address uint32) error {
	request := make([]byte, 40)
	if _, err := io.ReadFull(conn, request); err != nil {
		return err
	}
	if be.Uint16(request[2:]) != 0x8003 {
		return errors.New("not an import request")
	}
	d.Do(d.Firmware.Configured)
	reply := append(append([]byte{0x01, 0x11, 0x00, 0x03}, make([]byte, 4+256)...), request[8:]...)
	desc := d.Descriptors
	reply = be.AppendUint32(be.AppendUint32(be.AppendUint32(reply, 1), address), uint32(desc.Speed()))
	reply = be.AppendUint16(be.AppendUint16(be.AppendUint16(reply, desc.Vendor), desc.Product), desc.Release)
	_, err := conn.Write(append(reply, 0, 0, 0, 1, 1, byte(len(desc.Interfaces))))
	return err
}

// Attach plugs the device into a free port of the kernel's vhci-hcd. It needs root.
func (d *Device) Attach() error {
	const controller = "/sys/devices/platform/vhci_hcd.0"
	port, err := freePort(filepath.Join(controller, "status"))
	if err != nil {
		return err
	}
	conn, kernels, err := socketpair.New(syscall.SOCK_STREAM)
	if err != nil {
		return err
	}
	go d.serve(d.connect(conn), func() error { return nil })
	order := fmt.Sprintf("%d %d %d %d", port, kernels.Fd(), 1<<16|(port+2), d.Descriptors.Speed())
	return errors.Join(os.WriteFile(filepath.Join(controller, "attach"), []byte(order), 0), kernels.Close())
}

func freePort(statusFile string) (int, error) {
	status, err := bounded.ReadFile(statusFile, bounded.KernelFile)
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(status)) {
		const unused = "004"
		if fields := strings.Fields(line); len(fields) > 2 && fields[0] == "hs" && fields[2] == unused {
			return strconv.Atoi(fields[1])
		}
	}
	return 0, errors.New("vhci-hcd has no free port")
}

// Disconnect ends every connection, as pulling the plug does. The lock must be held.
func (d *Device) Disconnect() {
	for h := range d.hosts {
		_ = h.conn.Close() // it has no data to lose
	}
	d.hosts, d.halted, d.faults = nil, nil, faults{}
}

func (d *Device) connect(conn io.ReadWriteCloser) *host {
	h := &host{conn: conn}
	d.Do(func() {
		if d.hosts == nil {
			d.hosts = map[*host]bool{}
		}
		d.hosts[h] = true
	})
	return h
}

func (d *Device) serve(h *host, handshake func() error) {
	r := bufio.NewReader(h.conn)
	for err := handshake(); err == nil; {
		err = d.serveOne(h, r)
	}
	d.Do(func() { delete(d.hosts, h) })
	_ = h.conn.Close() // Disconnect may have closed it already
}

func (d *Device) serveOne(h *host, r io.Reader) error {
	var m [headerSize]byte
	if _, err := io.ReadFull(r, m[:]); err != nil {
		return err
	}
	u := &urb{host: h, sequence: be.Uint32(m[4:]), endpoint: byte(be.Uint32(m[12:])<<7 | be.Uint32(m[16:])&15)}
	switch kind, size := be.Uint32(m[0:]), be.Uint32(m[24:]); {
	case kind == cmdUnlink:
		d.Do(func() { d.unlink(h, u.sequence, be.Uint32(m[20:])) })
		return nil
	case kind != cmdSubmit || size > maxURB:
		return fmt.Errorf("USB/IP message %d of %d bytes", kind, size)
	default:
		u.size = int(size)
	}
	u.buffer = buffers.Get().(*[]byte)
	*u.buffer = slices.Grow((*u.buffer)[:0], u.size)
	u.data = *u.buffer
	if u.endpoint&0x80 == 0 {
		u.data = u.data[:u.size]
		if _, err := io.ReadFull(r, u.data); err != nil {
			return err
		}
		if h.arrival != nil && u.endpoint != 0 {
			h.arrival()
		}
	}
	d.Do(func() {
		switch {
		case !d.hosts[h]:
		case u.endpoint&15 == 0:
			d.answerControl(u, Setup{Type: m[40], Request: m[41], Value: le.Uint16(m[42:]), Index: le.Uint16(m[44:]), Length: le.Uint16(m[46:])})
		case d.Descriptors.endpoint(u.endpoint).PacketSize == 0:
			h.reply(retSubmit, u.sequence, statusStall, 0, nil)
		default:
			d.submit(u)
		}
	})
	return nil
}

func (d *Device) answerControl(u *urb, s Setup) {
	d.stats.Control++
	if d.faults.stalledRequests > 0 {
		d.faults.stalledRequests--
		u.host.reply(retSubmit, u.sequence, statusStall, 0, nil)
		return
	}
	switch data, ok := d.control(s); {
	case !ok:
		u.host.reply(retSubmit, u.sequence, statusStall, 0, nil)
	case u.endpoint&0x80 == 0:
		u.host.reply(retSubmit, u.sequence, 0, u.size, nil)
	default:
		data = data[:min(len(data), u.size)]
		u.host.reply(retSubmit, u.sequence, 0, len(data), data)
	}
}

func (d *Device) unlink(h *host, sequence, target uint32) {
	var status int32
	for _, u := range d.pending {
		if u.host != h || u.sequence != target {
			continue
		}
		if u.endpoint&0x80 != 0 && len(u.data) > 0 {
			d.complete(u, statusUnlinked) // a real host controller also hands over the bytes that had arrived
		} else {
			d.drop(u)
			status = statusUnlinked
		}
		break
	}
	h.reply(retUnlink, sequence, status, 0, nil)
}

// Connected reports whether any host is connected to the device.
func (d *Device) Connected() (connected bool) {
	d.Do(func() { connected = len(d.hosts) > 0 })
	return connected
}
