package ifdhandler

import (
	"errors"
	"sync/atomic"
)

// ErrRemoved tells the caller of Wait to end its thread, for which pcscd is waiting.
//
// pcscd keeps the order to end an event thread in the reader's lock id, and clears that id when it hears of a card's going.
// Both happen at once when a reader is unplugged with its card. The thread would then wait for ever, and all hot-plugging with it.
var ErrRemoved = errors.New("pcscd has removed the reader, but its event thread has missed the order to end")

// removal follows an unplugged reader out of pcscd.
type removal struct {
	ordered   atomic.Bool // pcscd has ordered the event thread to end. A client can feign that, so it is not enough
	unplugged atomic.Bool // the last status query has found no device
	released  atomic.Bool // a wait has returned since both were so
}

func (r *removal) isUnderWay() bool { return r.ordered.Load() && r.unplugged.Load() }
