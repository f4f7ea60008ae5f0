package ccid

import (
	"context"

	"ifdmct/internal/driver/doubt"
	"ifdmct/reader/internal/frontend"
)

// packetEnds records whether a reader sends an empty packet after an answer whose last packet is full. It can tell only
// for a reader that is read packet by packet (usb.Framing.ByPacket).
type packetEnds struct {
	afterWhole   bool
	seen, absent bool
}

func (p *packetEnds) note(length, packetSize int) {
	if p.afterWhole {
		p.seen, p.absent = true, length != 0
	}
	p.afterWhole = length != 0 && length%packetSize == 0
}

// Observe implements frontend.Observer. It must run after the family's observer, because it reports on the exchanges
// which that observer has made.
func (s *Slot) Observe(ctx context.Context, _ frontend.Subject, found doubt.Findings) error {
	c := s.conn
	if _, err := s.State(ctx); err != nil {
		return err
	}
	if err := c.turn.LockContext(ctx); err != nil {
		return err
	}
	defer c.turn.Unlock()
	if c.framing.ByPacket && c.packetEnds.seen {
		found[doubt.ACR38NoEmptyPacket] = c.packetEnds.absent
	}
	if len(c.desc.caps.Rates) > 0 {
		const mostRates = 256
		found[doubt.ExactRateRequest] = readRates(c.device, c.intf.Number, mostRates) == nil
	}
	return nil
}
