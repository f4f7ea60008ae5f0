package cpu

const insGetResponse = 0xC0

type t0State struct {
	waiting []byte // the response that GET RESPONSE fetches, with its status word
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
	c.in = nil
}

func (c *Card) receiveT0() {
	if len(c.in) < 5 {
		return
	}
	ins, p3, received := c.in[1], int(c.in[4]), len(c.in)-5
	incoming := ins == insEcho || ins == insVerify || ins == insSelect
	switch {
	case ins == insGetResponse && c.t0.waiting == nil:
		c.finishT0(0x69, 0x85)
	case ins == insGetResponse:
		c.sendT0(c.t0.waiting)
	case !incoming:
		c.t0.waiting = nil
		c.sendT0(c.execute(c.in))
	case received < p3 && c.ByteByByte:
		c.procedure(^ins)
	case received == 0 && p3 > 0:
		c.procedure(ins)
	case received == p3:
		c.t0.waiting = nil
		if response := c.execute(c.in); len(response) > 2 {
			c.t0.waiting = response
			c.finishT0(0x61, byte(len(response)-2))
		} else {
			c.finishT0(response...)
		}
	}
}

// sendT0 gives P3 bytes of a response, or says how many there are.
func (c *Card) sendT0(response []byte) {
	ins, want, have := c.in[1], int(c.in[4]-1)+1, len(response)-2
	switch {
	case have == 0:
		c.finishT0(response...)
		return
	case want > have:
		c.finishT0(0x6C, byte(have))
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
