package firmware

import (
	"time"

	"ifdmct/internal/driver/doubt"
	"ifdmct/internal/virtual/chip"
	"ifdmct/internal/virtual/cpu"
)

// failure is an error code of CCID. The legacy ACR38U uses the same values.
type failure byte

const (
	fine          failure = 0x80 // success; this is no CCID code, and cannot be 00, which means "not supported"
	unsupported   failure = 0x00
	badLength     failure = 0x01
	badSlot       failure = 0x05
	badVoltage    failure = 0x07
	badLevel      failure = 0x08
	badSpeed      failure = 0x0A
	badEscape     failure = 0x0A // an Escape's data is at the same offset as SetParameters' speed
	slotBusy      failure = 0xE0
	badProcedure  failure = 0xF4
	wrongProtocol failure = 0xF6
	hardware      failure = 0xFB
	parity        failure = 0xFD
	mute          failure = 0xFE
	aborted       failure = 0xFF
)

// line is a reader's UART to a processor card.
type line struct {
	*Socket
	clockKHz       int
	maxWorkingRate int           // the highest rate that works; 0 for any
	muteTime       time.Duration // the least that a reset takes to fail

	params   cpu.Params
	protocol int
	speed    cpu.Speed
	crc      bool
	fresh    bool // nothing has been sent since the ATR
	moreTime int  // how often the card asked for more time during the last exchange

	ns       byte // N(S), where the firmware runs T=1 itself
	sentIFSD bool
}

func (l *line) rate(s cpu.Speed) int {
	f, d := s.Factors()
	return l.clockKHz * 1000 * d / max(f, 1)
}

func (l *line) spendBits(n int) {
	l.device.Spend(time.Duration(n) * time.Second / time.Duration(max(l.rate(l.speed), 1)))
}

func (l *line) processor() *cpu.Card {
	if l.card == nil || !l.active {
		return nil
	}
	return l.card.CPU
}

func (l *line) hasProgram() bool { return l.processor() != nil && l.processor().Program != nil }

// reset resets a processor card and returns its ATR. The reset is warm if the card is powered. If the
// card is mute, reset turns it off and returns nil.
func (l *line) reset(class byte) (atr []byte) {
	warm, began := l.active, l.device.Now()
	l.active, l.speed = l.card != nil, cpu.Initial
	l.drive(chip.Pins{VCC: l.active, IO: l.active}, 0) // the clock of an asynchronous reset is not modelled
	if card := l.processor(); card != nil {
		card.DeclinesOdd = card.DeclinesOdd || l.doubts.Has(doubt.CardDeclinesOdd)
		atr = card.Reset(class, warm)
	}
	const resetBits = 40_000 / 372
	l.spendBits(resetBits + 12*len(atr))
	if atr == nil {
		l.spendBits(resetBits)
		l.device.Spend(max(l.muteTime-(l.device.Now()-began), 0))
		l.deactivate()
		return nil
	}
	l.params = cpu.ReadATR(atr)
	l.protocol, l.crc, l.fresh, l.ns, l.sentIFSD = l.params.Protocol, l.params.CRC, true, 0, false
	return atr
}

// resetFailure is the error code for a reset that has given no ATR.
func (l *line) resetFailure() failure {
	if l.card != nil && l.card.CPU != nil && l.card.CPU.Garbled() {
		return parity
	}
	return mute
}

func (l *line) send(data []byte) {
	l.spendBits(12 * len(data))
	for _, b := range data {
		l.fresh = false
		if l.processor() != nil && (l.maxWorkingRate == 0 || l.rate(l.speed) <= l.maxWorkingRate) {
			l.processor().Put(b, l.speed)
		}
	}
}

// receive appends n characters from the card to data. It returns false if the card falls silent first.
func (l *line) receive(data []byte, n int) ([]byte, bool) {
	for range n {
		var b byte
		ok := l.processor() != nil
		if ok {
			b, ok = l.processor().Get(l.speed)
		}
		if !ok {
			l.device.Spend(time.Second) // about the default waiting time
			return data, false
		}
		l.spendBits(12)
		data = append(data, b)
	}
	return data, true
}

// exchange sends data and reads the answer. It first reads head bytes, from which length works out the answer's full size.
func (l *line) exchange(data []byte, head int, length func([]byte) int) ([]byte, failure) {
	l.send(data)
	in, ok := l.receive(nil, head)
	if ok {
		in, ok = l.receive(in, length(in)-head)
	}
	if !ok {
		return in, mute
	}
	return in, fine
}

func (l *line) pps(request []byte) ([]byte, failure) {
	return l.exchange(request, 2, func(in []byte) int { return cpu.PPSLength(in[1]) })
}

// negotiate does PPS on the host's behalf, if the protocol or the speed differs from what is in force after the ATR.
func (l *line) negotiate(protocol int, speed cpu.Speed) failure {
	if l.fresh && !l.params.Specific && (protocol != l.params.Protocol || speed != cpu.Initial) {
		request := []byte{0xFF, 0x10 | byte(protocol), byte(speed)}
		response, code := l.pps(append(request, cpu.XOR(request)))
		if code != fine {
			return code
		}
		if response[1]&0x10 == 0 {
			speed = cpu.Initial
		}
	}
	l.protocol, l.speed = protocol, speed
	return fine
}

func (l *line) block(block []byte) ([]byte, failure) {
	return l.exchange(block, 3, func(in []byte) int { return cpu.BlockLength(in[2], l.crc) })
}

// tpdu runs one T=0 command. Like real readers, it accepts four bytes, and ignores the Le of case 4.
func (l *line) tpdu(command []byte) (response []byte, code failure) {
	if len(command) < 4 {
		return nil, badLength
	}
	header := append(append([]byte{}, command[:min(len(command), 5)]...), 0)[:5]
	data, want := command[min(len(command), 5):], 0
	if len(command) == 5 {
		want = int(header[4]-1) + 1
	} else if extra := len(data) - int(header[4]); extra < 0 || extra > 1 {
		return nil, badLength
	}
	data = data[:min(len(data), int(header[4]))]
	if card := l.processor(); card != nil {
		card.Expect(len(command) != 5)
	}
	for l.send(header); ; {
		in, ok := l.receive(nil, 1)
		step := 1
		switch {
		case !ok:
			return nil, mute
		case in[0] == 0x60:
			l.moreTime++
			continue
		case in[0]>>4 == 6 || in[0]>>4 == 9:
			response, ok = l.receive(append(response, in[0]), 1)
			if !ok {
				return nil, mute
			}
			return response, fine
		case in[0] == header[1]:
			step = 256
		case in[0] != ^header[1]:
			return nil, badProcedure
		}
		l.send(data[:min(step, len(data))])
		data = data[min(step, len(data)):]
		response, ok = l.receive(response, min(step, want-len(response)))
		if !ok {
			return nil, mute
		}
	}
}

func (l *line) announceIFSD(size int) failure {
	if l.sentIFSD {
		return fine
	}
	l.sentIFSD = true
	_, code := l.block(cpu.Block(0xC1, []byte{byte(size)}, l.crc))
	return code
}

// apdu runs a command as a reader at APDU level does. Its T=1 has no error recovery.
func (l *line) apdu(command []byte) (response []byte, code failure) {
	if l.protocol == 0 {
		return l.tpdu(command)
	}
	if code := l.announceIFSD(254); code != fine {
		return nil, code
	}
	next := func() []byte {
		n, pcb := min(len(command), l.params.IFSC), l.ns<<6
		if n < len(command) {
			pcb |= 0x20
		}
		defer func() { command, l.ns = command[n:], l.ns^1 }()
		return cpu.Block(pcb, command[:n], l.crc)
	}
	for out := next(); ; {
		in, code := l.block(out)
		if code != fine {
			return nil, code
		}
		switch pcb, field := in[1], in[3:3+int(in[2])]; {
		case pcb < 0x80:
			response = append(response, field...)
			if pcb&0x20 == 0 {
				return response, fine
			}
			out = cpu.Block(0x80|(pcb>>6^1)<<4, nil, l.crc)
		case pcb == 0x80|l.ns<<4 && len(command) > 0:
			out = next()
		case pcb == 0xC1 || pcb == 0xC3:
			l.moreTime++
			if pcb == 0xC1 {
				l.params.IFSC = int(field[0])
			}
			out = cpu.Block(pcb|0x20, field, l.crc)
		default:
			return nil, parity
		}
	}
}
