package usb

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"ifdmct/internal/driver/safe"
	"ifdmct/internal/driver/trace"
	"ifdmct/internal/driver/turn"
)

const (
	// tick is how often an exchange in progress is checked for a time-out. A timer for each exchange would wake a
	// thread each time, which costs more than the exchange itself.
	tick = 50 * time.Millisecond
	// sendGrace is how long a write may go on after its exchange has failed. Half a message would confuse the reader.
	sendGrace = 500 * time.Millisecond
)

// Pipe is a pair of bulk endpoints that carry commands and answers, one exchange at a time.
type Pipe struct {
	device   Device
	out, in  Endpoint
	recorder *trace.Recorder
	header   int // bytes at the start of each message that are never secret
	buffer   []byte
	contexts *contexts // nil after a failure

	writeWait turn.Lock // held while waiting for a write, since both Exchange and check may wait for it

	mu       sync.Mutex
	current  *Exchange
	watching bool
}

// NewPipe returns the bulk pipe of a claimed interface.
func NewPipe(d Device, i Interface, recorder *trace.Recorder, header int) *Pipe {
	return &Pipe{device: d, out: i.BulkOut, in: i.BulkIn, recorder: recorder, header: header, writeWait: turn.New()}
}

// PacketSize returns the packet size of the bulk-in endpoint.
func (p *Pipe) PacketSize() int { return p.in.PacketSize }

// contexts holds the contexts that cancel an exchange's reads and its write. They are reused from one exchange to the
// next, until an exchange fails.
type contexts struct {
	parent              <-chan struct{}
	reading, sending    context.Context
	cancel, stopSending context.CancelCauseFunc
}

func (p *Pipe) contextsUnder(parent context.Context) *contexts {
	if c := p.contexts; c != nil && c.parent == parent.Done() && c.reading.Err() == nil && c.sending.Err() == nil {
		return c
	}
	p.dropContexts()
	c := &contexts{parent: parent.Done()}
	c.reading, c.cancel = context.WithCancelCause(parent)
	c.sending, c.stopSending = context.WithCancelCause(context.Background())
	p.contexts = c
	return c
}

func (p *Pipe) dropContexts() {
	if p.contexts != nil {
		p.contexts.cancel(nil)
		p.contexts.stopSending(nil)
		p.contexts = nil
	}
}

// Exchange is a command whose answer is being read.
type Exchange struct {
	Began time.Time

	pipe *Pipe
	*contexts

	// Guarded by pipe.writeWait.
	waitSent func(context.Context) error // nil once it has returned
	sendErr  error

	tracing     bool
	chunks      []trace.Transfer // what has been read
	lastMessage int              // the index of the chunk at which the last message starts
	tailHidden  bool

	// Guarded by pipe.mu.
	deadline time.Time
	ticks    int
}

// Exchange sends command, and calls receive to read the answer. Those reads fail with ErrTimeout after wait.
//
// receive is called while the write is still in flight. That saves a wake-up, and lets a reader deliver old answers
// before it accepts a new command.
func (p *Pipe) Exchange(ctx context.Context, command []byte, wait time.Duration, receive func(*Exchange) error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	now := time.Now()
	x := &Exchange{Began: now, pipe: p, tracing: p.recorder.Active(), deadline: now.Add(wait)}
	if x.tracing {
		p.recordCommand(ctx, command)
	}
	waitSent, err := p.device.Submit(p.out.Address, command)
	if err != nil {
		return err
	}
	x.contexts, x.waitSent = p.contextsUnder(ctx), waitSent
	p.watch(x)
	err = safe.Call(func() error { return receive(x) }) // not even a panic may leave the write in flight
	if err == nil {
		// An answer proves that the command arrived. If the write still does not complete, check ends this wait.
		err = x.sent()
	} else {
		grace := time.AfterFunc(sendGrace, safe.Callback(func() { x.stopSending(ErrTimeout) }))
		_ = x.sent() // the error from receive is the one that matters
		grace.Stop()
	}
	p.watch(nil)
	if err != nil {
		p.dropContexts() // a check that is already running may still cancel them
	}
	if x.tracing {
		p.recordAnswers(ctx, x, err == nil)
	}
	return err
}

// sent waits until the write has completed, and returns its error.
func (x *Exchange) sent() error {
	x.pipe.writeWait.Lock()
	defer x.pipe.writeWait.Unlock()
	if wait := x.waitSent; wait != nil {
		x.waitSent = nil
		x.sendErr = x.pipe.clearIfHalted(x.pipe.out, wait(x.sending))
	}
	return x.sendErr
}

// Read makes one transfer that has room for size bytes, rounded up to whole packets. It returns the data, which may be
// shorter, and reports whether that room was filled. The data is valid until the next Read.
func (x *Exchange) Read(size int) (data []byte, full bool, err error) {
	p := x.pipe
	size = (size + p.in.PacketSize - 1) / p.in.PacketSize * p.in.PacketSize
	if len(p.buffer) < size {
		p.buffer = make([]byte, size)
	}
	n, err := p.device.Read(x.reading, p.in.Address, p.buffer[:size])
	if x.tracing && n > 0 {
		x.chunks = append(x.chunks, p.transfer(p.in, slices.Clone(p.buffer[:n])))
	}
	return p.buffer[:n], n == size, p.clearIfHalted(p.in, err)
}

// Extend moves the exchange's deadline to wait from now.
func (x *Exchange) Extend(wait time.Duration) {
	x.pipe.mu.Lock()
	defer x.pipe.mu.Unlock()
	x.deadline = time.Now().Add(wait)
}

// clearIfHalted clears the endpoint's halt if err calls for that, so that the next exchange can work. It returns err.
func (p *Pipe) clearIfHalted(e Endpoint, err error) error {
	if Halted(err) {
		return errors.Join(err, p.device.ClearHalt(e.Address))
	}
	return err
}

func (p *Pipe) watch(x *Exchange) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current = x
	if x != nil && !p.watching {
		p.watching = true
		time.AfterFunc(tick, safe.Callback(p.check))
	}
}

// check ends an exchange that is overdue, or whose write has failed.
func (p *Pipe) check() {
	p.mu.Lock()
	defer p.mu.Unlock()
	x := p.current
	p.watching = x != nil
	if x == nil {
		return
	}
	time.AfterFunc(tick, safe.Callback(p.check))
	if time.Now().After(x.deadline) {
		x.cancel(ErrTimeout)
		x.stopSending(ErrTimeout)
	}
	x.ticks++
	if x.ticks == 2 {
		go func() {
			if err := safe.Call(x.sent); err != nil {
				x.cancel(err)
			}
		}()
	}
}
