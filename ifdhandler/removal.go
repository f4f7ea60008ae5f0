package ifdhandler

import (
	"errors"
	"sync/atomic"
)

// ErrRemoved tells the caller of Wait to end its thread, because pcscd is waiting for that thread to end.
//
// pcscd orders an event thread to end by setting the reader's lock id. It also clears that id when it hears that a card
// has gone. Both happen at once when a reader is unplugged with a card in it, so the order can be lost. The thread
// would then never end, and pcscd would never add or remove a reader again.
var ErrRemoved = errors.New("pcscd has removed the reader, but its event thread has missed the order to end")

// removal tracks pcscd's removal of a reader that has been unplugged.
type removal struct {
	ordered   atomic.Bool // pcscd has ordered the event thread to end. A client can fake that, so it is not enough alone
	unplugged atomic.Bool // the last status query has found no device
	released  atomic.Bool // a Wait has returned while both of the above were true
}

func (r *removal) isUnderWay() bool { return r.ordered.Load() && r.unplugged.Load() }
