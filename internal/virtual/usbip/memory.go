package usbip

import (
	"bytes"
	"io"
	"sync"
	"time"
)

// Dial connects a host of this process to the device, with no socket in between, and returns the host's end.
//
// It is for tests under testing/synctest, whose fake clock stands still during a read from a socket.
// That clock advances only while a goroutine sleeps, so each command sleeps for one USB frame before
// it arrives. Otherwise a loop that polls the reader would never reach its deadline.
func (d *Device) Dial() io.ReadWriteCloser {
	toDevice, toHost := newQueue(), newQueue()
	conn := stream{in: toDevice, out: toHost}
	h := d.connect(conn)
	h.arrival = func() {
		select {
		case <-time.After(transferTime):
		case <-toDevice.ended:
		}
	}
	go d.serve(h, func() error { return d.export(conn, nextAddress()) })
	return stream{in: toHost, out: toDevice}
}

// stream is one end of a connection. Unlike net.Pipe's, and like a socket's, its writes do not wait for the reader.
type stream struct{ in, out *queue }

func (s stream) Read(buffer []byte) (int, error) { return s.in.read(buffer) }
func (s stream) Write(data []byte) (int, error)  { return s.out.write(data) }

func (s stream) Close() error {
	s.in.close()
	s.out.close()
	return nil
}

// queue holds the bytes that are on their way in one direction.
type queue struct {
	mu      sync.Mutex
	changed sync.Cond
	data    bytes.Buffer
	closed  bool
	ended   chan struct{} // closed when the queue is closed
}

func newQueue() *queue {
	q := &queue{ended: make(chan struct{})}
	q.changed.L = &q.mu
	return q
}

func (q *queue) read(buffer []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.data.Len() == 0 && !q.closed {
		q.changed.Wait()
	}
	return q.data.Read(buffer) // io.EOF once all has been read
}

func (q *queue) write(data []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return 0, io.ErrClosedPipe
	}
	q.changed.Signal()
	return q.data.Write(data)
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.closed {
		q.closed = true
		close(q.ended)
		q.changed.Broadcast()
	}
}
