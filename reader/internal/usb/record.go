package usb

import (
	"context"
	"time"

	"ifdmct/internal/driver/trace"
	"ifdmct/protocols/privacy"
)

func newTransfer(d Device, kind trace.Kind, endpoint byte, data []byte) trace.Transfer {
	bus, address := d.Location()
	return trace.Transfer{Kind: kind, Bus: bus, Address: address, Endpoint: endpoint, Data: data, Time: time.Now()}
}

func (p *Pipe) transfer(e Endpoint, data []byte) trace.Transfer {
	return newTransfer(p.device, trace.Bulk, e.Address, data)
}

func (p *Pipe) recordCommand(ctx context.Context, command []byte) {
	m, t := privacy.Of(ctx), p.transfer(p.out, command)
	t.Level, t.Head = m.Level, p.header+m.CommandHead
	p.recorder.Record(t)
}

// recordAnswers records what an exchange has read. The exchange's privacy marking applies only to the answer that it
// accepted. Anything before that is masked, because it may be the late answer to a secret command.
func (p *Pipe) recordAnswers(ctx context.Context, x *Exchange, accepted bool) {
	m := privacy.Of(ctx)
	for i, t := range x.chunks {
		t.Level = privacy.Secret
		if accepted && i >= x.lastMessage {
			t.Level = m.Level
			if i == x.lastMessage {
				t.Head += m.AnswerHead
			}
			if i == len(x.chunks)-1 && !x.tailHidden {
				t.Tail = m.AnswerTail
			}
		}
		p.recorder.Record(t)
	}
}

// HideTail tells the trace that more of the answer follows. This piece then ends in data and not in a status word, so
// its end must be masked too.
func (x *Exchange) HideTail() { x.tailHidden = true }

// foundMessage notes that the chunks from first on are one message, whose header may be shown.
func (x *Exchange) foundMessage(first int) {
	if first < len(x.chunks) {
		x.lastMessage, x.chunks[first].Head = first, x.pipe.header
	}
}

// Recorded returns d with its control transfers recorded.
func Recorded(d Device, recorder *trace.Recorder) Device {
	return recorded{Device: d, recorder: recorder}
}

type recorded struct {
	Device
	recorder *trace.Recorder
}

func (r recorded) Control(s Setup, data []byte) (int, error) {
	n, err := r.Device.Control(s, data)
	if err == nil {
		t := newTransfer(r.Device, trace.Control, s.Type&in, data[:n])
		t.Setup = s.bytes(len(data))
		r.recorder.Record(t)
	}
	return n, err
}
