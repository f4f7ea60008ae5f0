package t1

import (
	"context"
	"errors"
	"fmt"
)

// exchange is one attempt to carry a command to the card and its response back.
type exchange struct {
	*Session

	unsent    []byte
	pending   *block // our I-block that the card has not acknowledged yet
	delivered bool   // the command's last I-block has been sent, so the card may have run the command
	aborting  bool   // the card has asked to abort the chain
	response  []byte
	complete  bool

	out       block // what we send next
	extension uint8 // multiplies the waiting time for the answer to out (WTX)
	failures  int   // failed attempts in a row
	idle      int   // blocks that have moved no data; see maxIdle
}

func (x *exchange) run(ctx context.Context) ([]byte, error) {
	x.sendNext()
	for !x.complete {
		x.idle++
		if x.idle > maxIdle {
			return nil, x.end(errors.New("the card keeps sending blocks that carry no data"))
		}
		in, err := x.swap(ctx, x.out, x.extension)
		x.extension = 0
		if err == nil {
			err = x.accept(in)
		}
		if err != nil {
			if err = x.repair(err); err != nil {
				return nil, err
			}
		}
	}
	switch {
	case x.aborting:
		return nil, ErrAborted
	case len(x.response) < 2:
		return nil, ErrEmpty
	}
	return x.response, nil
}

func (x *exchange) sendNext() {
	n := min(len(x.unsent), x.ifsc, x.config.MaxField)
	x.delivered = n == len(x.unsent)
	next := information(x.ns, !x.delivered, x.unsent[:n])
	x.out, x.pending, x.unsent = next, &next, x.unsent[n:]
}

// progress resets the count of failures, after a block that has moved the exchange forward.
func (x *exchange) progress() { x.failures = 0 }

func (x *exchange) acknowledged() {
	x.ns, x.pending = !x.ns, nil
	x.idle--
}

func (x *exchange) accept(in block) error {
	switch {
	case in.pcb.isI():
		return x.acceptInformation(in)
	case in.pcb.isR():
		return x.acceptReady(in)
	case in.pcb.isSRequest():
		return x.acceptRequest(in)
	}
	return fmt.Errorf("%w: S-block %02X is a response, but no request was sent", errCoding, in.pcb)
}

func (x *exchange) acceptInformation(in block) error {
	if in.pcb.sequence() != x.nr || (!x.delivered && !x.aborting) {
		return fmt.Errorf("%w: I-block %02X out of turn", errCoding, in.pcb)
	}
	x.progress()
	if x.pending != nil { // rule 2.1
		x.acknowledged()
	}
	x.nr = !x.nr
	x.response = append(x.response, in.info...)
	if len(x.response) > maxResponse {
		return x.end(fmt.Errorf("the answer exceeds %d bytes", maxResponse))
	}
	if len(in.info) > 0 {
		x.idle--
	}
	x.complete = in.pcb&iMore == 0
	x.out = ready(x.nr, 0) // rule 5
	return nil
}

func (x *exchange) acceptReady(in block) error {
	switch {
	case x.aborting && in.pcb&(rCheckError|rOtherError) == 0: // rule 9: the card returns the right to send
		x.ns, x.complete = in.pcb.sequence(), true
		return nil
	case x.aborting:
		return x.repeat(block{pcb: sAbort | sResponse})
	case x.pending == nil:
		if x.out.pcb.isR() {
			return x.repeat(x.out)
		}
		return x.repeat(ready(x.nr, 0))
	case in.pcb.sequence() == x.ns: // the card has not got our I-block
		return x.repeat(*x.pending)
	case !x.delivered: // rule 2.2
		x.progress()
		x.acknowledged()
		x.sendNext()
		return nil
	}
	// The card has the whole command, and missed one of our later blocks.
	return x.repeat(ready(x.nr, rOtherError))
}

func (x *exchange) acceptRequest(in block) error {
	switch {
	case in.pcb == sWTX: // rule 3
		x.extension = in.info[0]
	case in.pcb == sIFS && x.config.Strict: // MCT 6.2.7
		return x.repeat(ready(x.nr, rOtherError))
	case in.pcb == sIFS: // rule 4
		x.ifsc = int(in.info[0])
	case in.pcb == sAbort && x.config.Strict: // MCT 6.2.10 d
		return x.end(errors.New("the card asked to abort"))
	case in.pcb == sAbort: // rule 9
		x.aborting, x.response = true, nil
	default: // rule 6: only the interface device may ask to resynchronise
		return fmt.Errorf("%w: S(RESYNCH request) from the card", errCoding)
	}
	x.progress()
	x.out = block{pcb: in.pcb | sResponse, info: in.info}
	return nil
}

// repair chooses what follows an invalid block or a time-out (rules 7.1 to 7.3, 7.5).
func (x *exchange) repair(cause error) error {
	if !x.repairable(cause) {
		return x.giveUp(cause)
	}
	next := ready(x.nr, rOtherError)
	if errors.Is(cause, ErrDamaged) {
		next = ready(x.nr, rCheckError)
	}
	if err := x.repeat(next); err != nil {
		return fmt.Errorf("%w: %s", err, cause.Error())
	}
	return nil
}

// repeat makes next the block to send, and counts that as one of the attempts that rule 7.4 allows.
func (x *exchange) repeat(next block) error {
	x.failures++
	if x.failures == attempts {
		return errExhausted
	}
	x.out = next
	return nil
}
