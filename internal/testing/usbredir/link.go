package usbredir

import (
	"encoding/binary"
	"io"
	"sync"
	"syscall"
)

// Results of a transfer, as QEMU numbers them.
const (
	success   = 0
	cancelled = 1
	ioError   = 3
	stall     = 4
)

type transfer struct {
	endpoint byte
	setup    [8]byte
	length   int
	data     []byte // of a write
}

type result struct {
	status byte
	length int
	data   []byte // of a read
}

// request is a USB/IP message that awaits its answer.
type request struct {
	id     uint64 // the ID that QEMU has given the transfer
	isRead bool
	done   func(result) // nil for an unlink
	target uint32       // for an unlink, the sequence number of the request to cancel
}

// link is the host's end of a USB/IP connection. The device is in this process, so a write to it never blocks.
type link struct {
	conn io.ReadWriteCloser

	mu       sync.Mutex
	sequence uint32
	pending  map[uint32]request
}

const (
	ipSubmit     = 1
	ipUnlink     = 2
	ipHeaderSize = 48
)

var be = binary.BigEndian

func openLink(conn io.ReadWriteCloser) (*link, error) {
	const importRequest, requestSize, replySize = 0x0111_8003, 40, 320
	if _, err := conn.Write(append(be.AppendUint32(nil, importRequest), make([]byte, requestSize-4)...)); err != nil {
		return nil, err
	}
	if _, err := io.CopyN(io.Discard, conn, replySize); err != nil {
		return nil, err
	}
	l := &link{conn: conn, pending: map[uint32]request{}}
	go l.receive()
	return l, nil
}

func (l *link) close() { _ = l.conn.Close() } // it cannot fail

func (l *link) submit(id uint64, t transfer, done func(result)) {
	var m [ipHeaderSize]byte
	be.PutUint32(m[0:], ipSubmit)
	be.PutUint32(m[12:], uint32(t.endpoint>>7))
	be.PutUint32(m[16:], uint32(t.endpoint&15))
	be.PutUint32(m[24:], uint32(t.length))
	copy(m[40:], t.setup[:])
	l.mu.Lock()
	defer l.mu.Unlock()
	l.write(append(m[:], t.data...), request{id: id, isRead: t.endpoint&0x80 != 0, done: done})
}

func (l *link) cancel(id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for sequence, r := range l.pending {
		if r.id == id && r.done != nil {
			var m [ipHeaderSize]byte
			be.PutUint32(m[0:], ipUnlink)
			be.PutUint32(m[20:], sequence)
			l.write(m[:], request{target: sequence})
			return
		}
	}
}

func (l *link) write(message []byte, r request) {
	l.sequence++
	l.pending[l.sequence] = r
	be.PutUint32(message[4:], l.sequence)
	_, _ = l.conn.Write(message) // it fails only after an unplug
}

func (l *link) take(sequence uint32) request {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.pending[sequence]
	delete(l.pending, sequence)
	return r
}

func (l *link) receive() {
	statuses := map[syscall.Errno]byte{0: success, syscall.ECONNRESET: cancelled, syscall.EPIPE: stall}
	for {
		var m [ipHeaderSize]byte
		if _, err := io.ReadFull(l.conn, m[:]); err != nil {
			return
		}
		r := l.take(be.Uint32(m[4:]))
		if r.done == nil {
			// This is the answer to an unlink. If the transfer had already completed, its own answer came first, and it is no
			// longer pending.
			if target := l.take(r.target); target.done != nil {
				target.done(result{status: cancelled})
			}
			continue
		}
		status, known := statuses[syscall.Errno(-int32(be.Uint32(m[20:])))]
		if !known {
			status = ioError
		}
		answer := result{status: status, length: int(be.Uint32(m[24:]))}
		if r.isRead {
			answer.data = make([]byte, answer.length)
			if _, err := io.ReadFull(l.conn, answer.data); err != nil {
				return
			}
		}
		r.done(answer)
	}
}
