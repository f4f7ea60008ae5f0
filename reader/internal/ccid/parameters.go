package ccid

import (
	"context"

	"ifdmct/protocols/atr"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
)

// SetParameters implements processor.Port.
func (s *Slot) SetParameters(ctx context.Context, p processor.Parameters) (atr.Speed, error) {
	var options byte
	if p.Inverse {
		options |= 0x02
	}
	data := []byte{byte(p.Agreed), options, p.GuardTime, p.WaitingInteger, 0}
	if p.Protocol == atr.T1 {
		options |= 0x10
		if p.CRC {
			options |= 0x01
		}
		data = []byte{byte(p.Agreed), options, p.GuardTime, p.BWI<<4 | p.CWI, 0, byte(p.IFSC), 0}
	}
	// Allow the general time-out, since a reader that sends the PPS itself may have to wait for the card.
	a, err := s.do(ctx, setParameters, [3]byte{byte(p.Protocol)}, data, s.conn.config.Timeout)
	if processor.Failed(err) && mayHaveTakenTheRest(a.code(), p) {
		a, err = s.parametersAfter(ctx, err, p)
	}
	if err != nil {
		return 0, frontend.Unanswered(err)
	}
	// A card can only accept the requested speed or stay at the default (ISO/IEC 7816-3, 9.3). So any other speed in
	// the answer is ignored.
	speed, caps := p.Agreed, s.conn.desc.caps
	if caps.SendsPPS && !p.Specific && len(a.data()) > 0 && atr.Speed(a.data()[0]) == atr.DefaultSpeed {
		speed = atr.DefaultSpeed
	}
	if s.conn.desc.setsBaud || speed.IsDefault() {
		return speed, nil
	}
	data = le.AppendUint32(le.AppendUint32(nil, uint32(caps.ClockKHz)), uint32(speed.Rate(caps.ClockKHz)))
	_, err = s.do(ctx, setDataRate, [3]byte{}, data, s.commandWait())
	return speed, err
}

// mayHaveTakenTheRest reports whether the card may be usable although the reader has refused SetParameters.
//
// An error code from 01 to 7F is the offset of a field that the reader cannot change, and it may have accepted the
// other fields. If that field is the protocol or the speed, it is better to fail, so that the caller tries another. A
// card in specific mode has no other, so for such a card we always go on.
func mayHaveTakenTheRest(code byte, p processor.Parameters) bool {
	const protocolField, speedField, lastField = 0x07, 0x0A, 0x7F
	return p.Specific || (code != 0 && code <= lastField && code != protocolField && code != speedField)
}

// parametersAfter asks which parameters are in force after a refusal. It returns the refusal if the card cannot work
// with them. If the reader will not say, we assume that it has accepted the other fields, as libccid assumes of every
// reader.
func (s *Slot) parametersAfter(ctx context.Context, refusal error, p processor.Parameters) (answer, error) {
	a, err := s.do(ctx, getParameters, [3]byte{}, nil, s.commandWait())
	switch {
	case a == nil:
		return nil, err
	case a.state() != frontend.Active:
		return nil, refusal
	case a.failed() || len(a.data()) == 0:
		return a[:headerSize], nil
	case atr.Protocol(a.specific()) != p.Protocol || atr.Speed(a.data()[0]) != p.Agreed:
		return nil, refusal
	}
	return a, nil
}

// Protocol implements processor.Port.
func (s *Slot) Protocol(ctx context.Context) (atr.Protocol, error) {
	a, err := s.do(ctx, getParameters, [3]byte{}, nil, s.commandWait())
	if err != nil {
		return 0, err
	}
	return atr.Protocol(a.specific()), nil
}
