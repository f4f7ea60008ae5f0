package usb

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"ifdmct/internal/driver/safe"
	"ifdmct/internal/driver/trace"
)

const (
	// tick is how often an exchange in progress is checked. A timer for each
	// exchange would wake a thread each time, which costs more than the exchange.
	tick = 50 * time.Millisecond
	// sendGrace lets a write finish after its exchange has failed: half a message would confuse the reader.
	sendGrace = 500 * time.Millisecond
)

// Pipe is a pair of bulk endpoints that carry commands and answers, one exchange at a time.
type Pipe struct {
	device   Device
	out, in  Endpoint
	recorder *trace.Recorder
	header   int // bytes at the start of each message that are never secret
	buffer   []byte

	mu       sync.Mutex
	current  *Exchange
	watching bool
}

// NewPipe returns the bulk pipe of a claimed interface.
func NewPipe(d Device, i Interface, recorder *trace.Recorder, header int) *Pipe {
	return &Pipe{device: d, out: i.BulkOut, in: i.BulkIn, recorder: recorder, header: header}
}

// PacketSize returns the packet size of the bulk-in endpoint.
func (p *Pipe) PacketSize() int { return p.in.PacketSize }

// Exchange is a command whose answer is being read.
type Exchange struct {
	pipe        *Pipe
	ctx         context.Context
	cancel      context.CancelCauseFunc
	sent        func() error // waits for the write
	stopSending context.CancelCauseFunc

	tracing     bool
	chunks      []trace.Transfer // what has been read
	lastMessage int              // the chunk at which it starts
	tailHidden  bool

	// Guarded by pipe.mu.
	deadline time.Time
	ticks    int
}

// Exchange sends command, and calls receive while the write is still in flight: that
// saves a wake-up, and lets a reader deliver old answers before it takes a new command.
// The reads fail with ErrTimeout after wait.
func (p *Pipe) Exchange(ctx context.Context, command []byte, wait time.Duration, receive func(*Exchange) error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	x := &Exchange{pipe: p, tracing: p.recorder.Active(), deadline: time.Now().Add(wait)}
	if x.tracing {
		p.recordCommand(ctx, command)
	}
	waitSent, err := p.device.Submit(p.out.Address, command)
	if err != nil {
		return err
	}
	sendCtx, stopSending := context.WithCancelCause(context.Background())
	x.stopSending = stopSending
	x.ctx, x.cancel = context.WithCancelCause(ctx)
	x.sent = sync.OnceValue(func() error { return p.unstall(p.out, waitSent(sendCtx)) })
	p.watch(x)
	err = safe.Call(func() error { return receive(x) }) // not even a panic may leave the write in flight
	if err == nil {
		// An answer proves that the command arrived. The watch bounds the wait for its completion.
		err = x.sent()
	} else {
		grace := time.AfterFunc(sendGrace, func() { x.stopSending(ErrTimeout) })
		_ = x.sent() // receive has the cause
		grace.Stop()
	}
	p.watch(nil)
	x.cancel(nil)
	x.stopSending(nil)
	if x.tracing {
		p.recordAnswers(ctx, x, err == nil)
	}
	return err
}

// Read makes one transfer of at least size bytes, rounded up to whole packets.
// It returns the data, valid until the next Read, and whether it filled the transfer.
func (x *Exchange) Read(size int) (data []byte, full bool, err error) {
	p := x.pipe
	size = (size + p.in.PacketSize - 1) / p.in.PacketSize * p.in.PacketSize
	if len(p.buffer) < size {
		p.buffer = make([]byte, size)
	}
	n, err := p.device.Read(x.ctx, p.in.Address, p.buffer[:size])
	if x.tracing && n > 0 {
		x.chunks = append(x.chunks, p.transfer(p.in, slices.Clone(p.buffer[:n])))
	}
	return p.buffer[:n], n == size, p.unstall(p.in, err)
}

// Extend gives the reader another wait from now.
func (x *Exchange) Extend(wait time.Duration) {
	x.pipe.mu.Lock()
	defer x.pipe.mu.Unlock()
	x.deadline = time.Now().Add(wait)
}

// unstall clears a halted endpoint, so that the next exchange has a chance.
func (p *Pipe) unstall(e Endpoint, err error) error {
	if errors.Is(err, ErrStall) {
		return errors.Join(err, clearHalt(p.device, e.Address))
	}
	return err
}

func (p *Pipe) watch(x *Exchange) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current = x
	if x != nil && !p.watching {
		p.watching = true
		time.AfterFunc(tick, p.check)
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
	time.AfterFunc(tick, p.check)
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
