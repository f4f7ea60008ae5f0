package cpu

import "bytes"

type t1State struct {
	ifsc, ifsd int
	mine       byte // N(S) of the card's next I-block
	theirs     byte // N(S) that the card expects in the terminal's next I-block

	command  []byte
	response []byte   // the part of the response that has not been sent yet
	last     []byte   // the card's last I-block, until the terminal has acknowledged it
	requests [][]byte // the card's S-requests (PCB and field), which must be answered before it goes on
	askedIFS bool
}

func newT1(p Params) t1State { return t1State{ifsc: p.IFSC, ifsd: 32} }

// Block frames a T=1 block.
func Block(pcb byte, field []byte, crc bool) []byte {
	block := append([]byte{0, pcb, byte(len(field))}, field...)
	if !crc {
		return append(block, XOR(block))
	}
	register := uint16(0xFFFF)
	for _, b := range block { // x^16 + x^12 + x^5 + 1, a byte at a time
		x := b ^ byte(register)
		x ^= x << 4
		register = (uint16(x)<<8 | register>>8) ^ uint16(x>>4) ^ uint16(x)<<3
	}
	return append(block, byte(register>>8), byte(register))
}

// BlockLength returns the size of a block whose LEN is given.
func BlockLength(length byte, crc bool) int {
	if crc {
		return int(length) + 5
	}
	return int(length) + 4
}

func (c *Card) sendBlock(pcb byte, field ...byte) { c.sendRaw(Block(pcb, field, c.params.CRC)) }

func (c *Card) sendRaw(block []byte) {
	if c.RawAnswer != nil {
		block, c.RawAnswer = c.RawAnswer, nil
	}
	c.send(block...)
}

// rejectT1 answers an invalid block. If an S-request is still unanswered, it sends that again. Otherwise it sends an R-block.
func (c *Card) rejectT1(cause byte) {
	if t := &c.t1; len(t.requests) > 0 {
		c.sendBlock(t.requests[0][0], t.requests[0][1:]...)
	} else {
		c.sendBlock(0x80 | t.theirs<<4 | cause)
	}
}

func (c *Card) receiveT1() {
	if len(c.in) < 3 || len(c.in) < BlockLength(c.in[2], c.params.CRC) {
		return
	}
	block, t := c.in, &c.t1
	pcb, field := block[1], block[3:3+int(block[2])]
	c.in = nil
	if c.OnBlock != nil {
		c.OnBlock(block)
	}
	switch {
	case !bytes.Equal(block, Block(pcb, field, c.params.CRC)):
		c.rejectT1(1)
	case pcb == 0xC0:
		c.t1 = newT1(c.params)
		c.t1.askedIFS = true
		c.sendBlock(0xE0)
	case pcb == 0xC1 && len(field) == 1 && !c.IgnoresIFS:
		t.ifsd = int(field[0])
		c.sendBlock(0xE1, field...)
	case len(t.requests) > 0:
		c.receiveResponse(pcb, field)
	case pcb&0x9F == 0 && pcb>>6 == t.theirs && len(field) <= t.ifsc && len(t.response) == 0:
		c.receiveInformation(pcb&0x20 != 0, field)
	case pcb&0xEC == 0x80 && t.last != nil && pcb>>4&1 != t.mine:
		c.sendRaw(t.last)
	case pcb&0xEC == 0x80 && len(t.response) > 0:
		c.proceed()
	case pcb&0xEC == 0x80:
		c.rejectT1(0)
	default:
		c.rejectT1(2)
	}
}

func (c *Card) receiveResponse(pcb byte, field []byte) {
	t := &c.t1
	if request := t.requests[0]; pcb == request[0]|0x20 && bytes.Equal(field, request[1:]) {
		t.requests = t.requests[1:]
		if pcb == 0xE1 {
			t.ifsc = int(field[0])
		}
	}
	c.proceed()
}

func (c *Card) receiveInformation(more bool, field []byte) {
	t := &c.t1
	t.theirs, t.last, t.command = t.theirs^1, nil, append(t.command, field...)
	switch {
	case more && c.Aborts:
		c.Aborts, t.command, t.requests = false, nil, [][]byte{{0xC2}}
	case !more && c.Restarts:
		c.execute(t.command)
		c.Restarts, c.t1 = false, newT1(c.params)
		c.send(c.ATR...)
		return
	case !more:
		t.response, t.command = c.execute(t.command), nil
		if c.AsksIFSC != 0 && !t.askedIFS {
			t.askedIFS, t.requests = true, [][]byte{{0xC1, c.AsksIFSC}}
		}
		for range c.WTX {
			t.requests = append(t.requests, []byte{0xC3, 2})
		}
	}
	c.proceed()
}

// proceed sends the card's next block: an unanswered S-request, a piece of the response, or an acknowledgement.
func (c *Card) proceed() {
	t := &c.t1
	if len(t.requests) > 0 || len(t.response) == 0 {
		c.rejectT1(0)
		return
	}
	n, pcb := min(len(t.response), t.ifsd), t.mine<<6
	if n < len(t.response) {
		pcb |= 0x20
	}
	t.last, t.response, t.mine = Block(pcb, t.response[:n], c.params.CRC), t.response[n:], t.mine^1
	c.sendRaw(t.last)
}
