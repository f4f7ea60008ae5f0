package cpu

import (
	"bytes"
	"slices"
)

const insGetResponse = 0xC0

// outgoing are the instructions of ISO 7816-4 that only fetch data.
var outgoing = []byte{0x70, 0x84, 0xB0, 0xB2, insGetResponse, 0xCA}

type t0State struct {
	waiting []byte // the response that GET RESPONSE fetches, with its status word
	held    heldResponse

	hinted, dataFollows bool
}

// heldResponse is a response that the card has held back, answering 6C xx instead. The terminal then sends the command again
// with P3 = xx. The Application has already run and may have changed its state, so the repeated command must not run it again.
type heldResponse struct{ header, response []byte }

// Expect tells the card whether the terminal will send data with the next T=0 command. A real card
// knows that from the instruction, but we do not know the instructions of a user's Application.
func (c *Card) Expect(data bool) { c.t0.hinted, c.t0.dataFollows = true, data }

func (c *Card) takesData(header []byte) bool {
	ins := header[1]
	switch {
	case c.Application == nil:
		return ins == insEcho || ins == insVerify || ins == insSelect
	case c.t0.hinted:
		return c.t0.dataFollows
	case c.TakesData != nil:
		return c.TakesData(header)
	}
	return !slices.Contains(outgoing, ins) && !slices.Contains(c.Fetching, ins)
}

func (c *Card) procedure(b byte) {
	for range c.Nulls {
		c.send(0x60)
	}
	c.send(b)
}

func (c *Card) finishT0(status ...byte) {
	c.procedure(status[0])
	c.send(status[1])
	c.in, c.t0.hinted, c.t0.held = nil, false, heldResponse{}
}

func (c *Card) receiveT0() {
	if len(c.in) < 5 {
		return
	}
	ins, p3, received := c.in[1], int(c.in[4]), len(c.in)-5
	switch {
	case ins == insGetResponse && c.t0.waiting != nil:
		c.sendT0(ins, p3, c.t0.waiting)
	case ins == insGetResponse && c.Application == nil:
		c.finishT0(0x69, 0x85)
	case bytes.Equal(c.in, c.t0.held.header) && !c.takesData(c.in):
		c.sendT0(ins, p3, c.t0.held.response)
	case !c.takesData(c.in[:5]):
		c.t0.waiting = nil
		c.sendT0(ins, p3, c.execute(c.in))
	case received < p3 && c.ByteByByte:
		c.procedure(^ins)
	case received == 0 && p3 > 0:
		c.procedure(ins)
	case received == p3:
		c.t0.waiting = nil
		if response := c.execute(c.in); len(response) > 2 {
			c.t0.waiting = response
			c.finishT0(0x61, byte(min(len(response)-2, 256)))
		} else {
			c.finishT0(response...)
		}
	}
}

// sendT0 sends P3 bytes of a response. If the response has fewer, it answers 6C xx with their number instead.
func (c *Card) sendT0(ins byte, p3 int, response []byte) {
	want, have := int(byte(p3-1))+1, len(response)-2
	switch {
	case have == 0:
		c.finishT0(response...)
		return
	case want > have:
		corrected := append(slices.Clone(c.in[:4]), byte(have))
		c.finishT0(0x6C, byte(have))
		c.t0.held = heldResponse{header: corrected, response: response}
		return
	case c.ByteByByte:
		for _, b := range response[:want] {
			c.procedure(^ins)
			c.send(b)
		}
	default:
		c.procedure(ins)
		c.send(response[:want]...)
	}
	c.t0.waiting = nil
	if want == have {
		c.finishT0(response[have:]...)
		return
	}
	c.t0.waiting = response[want:]
	c.finishT0(0x61, byte(min(have-want, 256)))
}
