// Package vpcd is the reader's side of vsmartcard's protocol, by which a program such as vicc or jCardSim acts as a card.
// Each message starts with a two-byte length. A message of a single byte is a control message, and a longer one is an APDU.
package vpcd

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"sync"
	"syscall"
	"time"
)

// DefaultPort is the port to which those programs connect by default.
const DefaultPort = 35963

// The control messages.
const (
	powerOff = 0
	powerOn  = 1
	reset    = 2
	getATR   = 4
)

// Limits say how long a program may take to answer before it is disconnected. They do not apply to its first answer.
type Limits struct{ ATR, Command time.Duration }

// Usual holds the normal limits. A command has enough time to generate a key. An ATR must come before
// the driver's own wait for the reader runs out.
var Usual = Limits{ATR: 3 * time.Second, Command: 30 * time.Second}

var errEnded = errors.New("the card program has closed its connection")

// ErrClosed is why a program is dropped when its Listener closes.
var ErrClosed = errors.New("the card program's port has been closed")

// Listener waits for card programs, on loopback only.
type Listener struct {
	*net.TCPListener
	limits Limits

	open    context.Context
	dropAll context.CancelFunc
}

// Listen listens on a port. If port is 0, it picks a free one.
func Listen(port int, limits Limits) (*Listener, error) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port})
	if err != nil {
		return nil, err
	}
	l := &Listener{TCPListener: listener, limits: limits}
	l.open, l.dropAll = context.WithCancel(context.Background())
	return l, nil
}

// Port returns the port in use.
func (l *Listener) Port() int { return int(l.Addr().(*net.TCPAddr).AddrPort().Port()) }

// Next waits for the next program to connect.
func (l *Listener) Next() (*Program, error) {
	conn, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	p := &Program{conn: conn, limits: l.limits, answers: make(chan []byte, 1), gone: make(chan struct{})}
	go func() {
		defer context.AfterFunc(l.open, func() { p.Drop(ErrClosed) })()
		p.Drop(p.receive())
	}()
	return p, nil
}

// Shut closes the port, and drops every program that has connected to it.
func (l *Listener) Shut() {
	_ = l.Close() // it holds no data
	l.dropAll()
}

// Program is a connected card program. It implements cpu.Program.
type Program struct {
	conn    *net.TCPConn
	limits  Limits
	answers chan []byte
	asking  sync.Mutex

	dropping sync.Once
	cause    error
	gone     chan struct{}
}

// Drop ends the connection. If it is called more than once, the first cause is kept.
func (p *Program) Drop(cause error) {
	p.dropping.Do(func() {
		p.cause = cause
		_ = p.conn.Close() // nothing more will be read or written
		close(p.gone)
	})
}

// Wait waits until the connection has ended, and returns the cause.
func (p *Program) Wait() error {
	<-p.gone
	return p.cause
}

// receive reads all the time, so that a program's death is seen at once.
func (p *Program) receive() error {
	in := promptReader{p.conn}
	for {
		var size uint16
		if err := binary.Read(in, binary.BigEndian, &size); err != nil {
			return errEnded
		}
		message := make([]byte, size)
		if _, err := io.ReadFull(in, message); err != nil {
			return errEnded
		}
		select {
		case p.answers <- message:
		default:
			return errors.New("the card program has sent messages that were not asked for")
		}
	}
}

// promptReader has TCP acknowledge the data so far before it waits for more. Linux would delay the acknowledgement by 40
// ms. A program that writes a message's length and body separately holds the body back until then (Nagle's algorithm).
type promptReader struct{ conn *net.TCPConn }

func (r promptReader) Read(into []byte) (int, error) {
	// Linux resets this option by itself, so it is set before each read. If that fails, the program is only slower.
	if raw, err := r.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, 1) })
	}
	return r.conn.Read(into)
}

// send writes a message with a single write, because vicc expects a single read to return all of it.
func (p *Program) send(message ...byte) {
	err := p.conn.SetWriteDeadline(time.Now().Add(p.limits.ATR))
	if err == nil {
		_, err = p.conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
	}
	if err != nil {
		p.Drop(errEnded)
	}
}

// ask returns an answer of at least two bytes, or drops the program and returns nil.
func (p *Program) ask(limit time.Duration, message ...byte) []byte {
	p.asking.Lock()
	defer p.asking.Unlock()
	p.send(message...)
	select {
	case answer := <-p.answers:
		if len(answer) >= 2 {
			return answer
		}
		p.Drop(fmt.Errorf("the card program has answered with %d bytes, which is too short for an ATR or a status word", len(answer)))
	case <-time.After(limit):
		p.Drop(fmt.Errorf("the card program has not answered within %v", limit))
	case <-p.gone:
	}
	return nil
}

// AwaitFirstAnswer asks for the ATR, and reports whether the program answers before it is dropped. There
// is no time limit, because the program may still be starting: jCardSim sleeps for 3 s after it has
// connected. The card is not powered first, and vsmartcard's own driver does not power it first either.
func (p *Program) AwaitFirstAnswer() bool {
	const untilDropped = math.MaxInt64
	return p.ask(untilDropped, getATR) != nil
}

// PowerUp implements cpu.Program.
func (p *Program) PowerUp(warm bool) []byte {
	if warm {
		p.send(reset)
	} else {
		p.send(powerOn)
	}
	return p.ask(p.limits.ATR, getATR)
}

// PowerDown implements cpu.Program.
func (p *Program) PowerDown() { p.send(powerOff) }

// Answer sends a command to the program, and returns its answer.
func (p *Program) Answer(apdu []byte) []byte {
	if len(apdu) < 2 || len(apdu) > math.MaxUint16 { // the protocol cannot carry a command of this length
		return []byte{0x67, 0x00}
	}
	return p.ask(p.limits.Command, apdu...)
}
