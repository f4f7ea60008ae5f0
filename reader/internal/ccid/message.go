package ccid

import (
	"fmt"
	"time"

	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
)

const (
	headerSize = 10
	maxMessage = headerSize + 65544
)

// kind pairs a command's message type with that of its answer.
type kind struct{ command, answer byte }

const slotStatusAnswer = 0x81

var (
	setParameters = kind{command: 0x61, answer: 0x82}
	powerOn       = kind{command: 0x62, answer: 0x80}
	powerOff      = kind{command: 0x63, answer: slotStatusAnswer}
	getSlotStatus = kind{command: 0x65, answer: slotStatusAnswer}
	escape        = kind{command: 0x6B, answer: 0x83}
	getParameters = kind{command: 0x6C, answer: 0x82}
	xfrBlock      = kind{command: 0x6F, answer: 0x80}
	abort         = kind{command: 0x72, answer: slotStatusAnswer}
	setDataRate   = kind{command: 0x73, answer: 0x84}
)

// Bits of bStatus.
const (
	statusCard     = 0x03
	statusFailed   = 0x40
	statusMoreTime = 0x80
)

// Values of bError.
const (
	errorMute    = 0xFE
	errorParity  = 0xFD
	errorClash   = 0xF4
	errorOverrun = 0xFC
	errorBadTS   = 0xF8
	errorBadTCK  = 0xF7
	errorBusy    = 0xE0
	errorEMV     = 0xBB // Gemalto's: the ATR is not allowed in EMV mode
)

type command struct {
	kind
	slot     byte
	specific [3]byte
	data     []byte
	wait     time.Duration
}

func (c command) encode(sequence byte) []byte {
	message := le.AppendUint32(append(make([]byte, 0, headerSize+len(c.data)), c.command), uint32(len(c.data)))
	return append(append(append(message, c.slot, sequence), c.specific[:]...), c.data...)
}

// answeredBy reports whether message is the answer to this command.
//
// A reader may report the failure of any command with a slot status message. We also accept a slot status for a
// successful SetParameters or Escape, which need no data, because libccid does not check the message type at all.
func (c command) answeredBy(message []byte, sequence byte) bool {
	if len(message) < headerSize || message[5] != c.slot || message[6] != sequence {
		return false
	}
	statusWillDo := message[7]&(statusFailed|statusMoreTime) != 0 || c.kind == setParameters || c.kind == escape
	return message[0] == c.answer || (message[0] == slotStatusAnswer && statusWillDo)
}

// answer is a whole message from the reader.
type answer []byte

func (a answer) failed() bool        { return a[7]&statusFailed != 0 }
func (a answer) wantsMoreTime() bool { return a[7]&(statusFailed|statusMoreTime) == statusMoreTime }
func (a answer) code() byte          { return a[8] }
func (a answer) specific() byte      { return a[9] }
func (a answer) data() []byte        { return a[headerSize:] }

func (a answer) state() frontend.State {
	return [...]frontend.State{frontend.Active, frontend.Inactive, frontend.Absent, frontend.Absent}[a[7]&statusCard]
}

var errorNames = map[byte]string{
	0x00: "command not supported", 0xFF: "command aborted", errorMute: "card mute", errorParity: "parity error",
	errorOverrun: "overrun", 0xFB: "hardware error", errorBadTS: "bad TS", errorBadTCK: "bad TCK",
	0xF6: "protocol not supported", 0xF5: "voltage class not supported", errorClash: "procedure byte conflict",
	0xF3: "protocol deactivated", errorBusy: "slot busy",
}

// slotError is a failed command. It unwraps to the cause that callers act on.
type slotError struct {
	code  byte
	state frontend.State
}

func (a answer) err() error {
	if !a.failed() {
		return nil
	}
	return slotError{code: a.code(), state: a.state()}
}

func (e slotError) Error() string {
	name, known := errorNames[e.code]
	switch {
	case known:
	case e.code < 0x80:
		name = "the command has a bad field at that offset"
	default:
		name = "the vendor's own code"
	}
	return fmt.Sprintf("%v (CCID error %02X: %s)", e.Unwrap(), e.code, name)
}

func (e slotError) Unwrap() error {
	switch {
	case e.state == frontend.Absent:
		return frontend.ErrNoCard
	case e.code == errorMute:
		return processor.ErrMute
	case e.code == errorParity, e.code == errorOverrun, e.code == errorBadTS, e.code == errorBadTCK, e.code == errorClash:
		return processor.ErrGarbled
	}
	return processor.ErrRefused
}
