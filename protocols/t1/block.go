package t1

import (
	"bytes"
	"fmt"
)

// PrologueSize is the size of a block's prologue: the bytes NAD, PCB and LEN.
const PrologueSize = 3

// MaxField is the size of the largest information field, in bytes.
const MaxField = 254

// pcb is a protocol control byte (11.3.2.2).
type pcb byte

const (
	iSequence pcb = 0x40
	iMore     pcb = 0x20

	rBlock      pcb = 0x80
	rSequence   pcb = 0x10
	rCheckError pcb = 0x01
	rOtherError pcb = 0x02

	sResynch  pcb = 0xC0
	sIFS      pcb = 0xC1
	sAbort    pcb = 0xC2
	sWTX      pcb = 0xC3
	sResponse pcb = 0x20
)

func (p pcb) isI() bool        { return p&0x80 == 0 }
func (p pcb) isR() bool        { return p&0xC0 == rBlock }
func (p pcb) isSRequest() bool { return p&0xE0 == sResynch }

// sequence returns N(S) of an I-block or N(R) of an R-block.
func (p pcb) sequence() bool {
	if p.isI() {
		return p&iSequence != 0
	}
	return p&rSequence != 0
}

type block struct {
	pcb  pcb
	info []byte
}

func bitIf(set bool, bit pcb) pcb {
	if set {
		return bit
	}
	return 0
}

func information(sequence, more bool, info []byte) block {
	return block{pcb: bitIf(sequence, iSequence) | bitIf(more, iMore), info: info}
}

func ready(sequence bool, cause pcb) block {
	return block{pcb: rBlock | bitIf(sequence, rSequence) | cause}
}

// EpilogueSize returns the size of the error detection code.
func EpilogueSize(crc bool) int {
	if crc {
		return 2
	}
	return 1
}

func (b block) encode(crc bool) []byte {
	raw := make([]byte, 0, PrologueSize+len(b.info)+2)
	raw = append(append(raw, 0, byte(b.pcb), byte(len(b.info))), b.info...)
	return appendCheck(raw, raw, crc)
}

// appendCheck appends the error detection code of data to dst (11.3.4).
func appendCheck(dst, data []byte, crc bool) []byte {
	if !crc {
		var lrc byte
		for _, b := range data {
			lrc ^= b
		}
		return append(dst, lrc)
	}
	// The polynomial of ISO/IEC 13239, sent as cards expect it: not inverted, high byte first.
	sum := uint16(0xFFFF)
	for _, b := range data {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ 0x8408*(sum&1)
		}
	}
	return append(dst, byte(sum>>8), byte(sum))
}

// decode parses a block. It returns ErrDamaged if the length or the error detection code is wrong, which suggests a
// transmission error. It returns errCoding if the block arrived intact but breaks the protocol.
func decode(raw []byte, crc bool, ifsd int) (block, error) {
	end := len(raw) - EpilogueSize(crc)
	if end < PrologueSize || end != PrologueSize+int(raw[2]) {
		return block{}, fmt.Errorf("%w: %d bytes do not make a block", ErrDamaged, len(raw))
	}
	var check [2]byte
	if !bytes.Equal(raw[end:], appendCheck(check[:0], raw[:end], crc)) {
		return block{}, fmt.Errorf("%w: wrong error detection code", ErrDamaged)
	}
	b := block{pcb: pcb(raw[1]), info: raw[PrologueSize:end]}
	if raw[0] != 0 || !b.wellFormed(ifsd) {
		return block{}, fmt.Errorf("%w: prologue % X", errCoding, raw[:PrologueSize])
	}
	return b, nil
}

func (b block) wellFormed(ifsd int) bool {
	switch {
	case b.pcb.isI():
		return b.pcb&^(iSequence|iMore) == 0 && len(b.info) <= ifsd
	case b.pcb.isR():
		return b.pcb&^(rBlock|rSequence) <= rOtherError && len(b.info) == 0
	}
	switch b.pcb &^ sResponse {
	case sResynch, sAbort:
		return len(b.info) == 0
	case sIFS:
		return len(b.info) == 1 && b.info[0] >= 1 && b.info[0] <= MaxField
	case sWTX:
		return len(b.info) == 1
	}
	return false
}
