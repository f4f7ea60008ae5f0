package pcsc

// #include <winscard.h>
import "C"

import (
	"fmt"
	"strings"
)

// Error is a PC/SC return code.
type Error uint32

// Return codes that callers act on.
const (
	ErrTimeout           Error = 0x8010000A
	ErrSharingViolation  Error = 0x8010000B
	ErrNoCard            Error = 0x8010000C
	ErrProtocolMismatch  Error = 0x8010000F
	ErrNotTransacted     Error = 0x80100016
	ErrNoReaders         Error = 0x8010002E
	ErrUnresponsiveCard  Error = 0x80100066
	ErrUnpoweredCard     Error = 0x80100067
	ErrResetCard         Error = 0x80100068
	ErrRemovedCard       Error = 0x80100069
	ErrSecurityViolation Error = 0x8010006A
)

func (e Error) Error() string {
	text := strings.TrimSuffix(C.GoString(C.pcsc_stringify_error(C.LONG(e))), ".")
	return fmt.Sprintf("%s (PC/SC error %08X)", text, uint32(e))
}

// State is a reader's state. Its low 16 bits are flags, and its high 16 bits count card insertions and removals.
type State uint32

// The flags.
const (
	Unaware State = 0
	Empty   State = C.SCARD_STATE_EMPTY
	Present State = C.SCARD_STATE_PRESENT
	Mute    State = C.SCARD_STATE_MUTE
)

// Events returns how often a card has come or gone.
func (s State) Events() int { return int(s >> 16) }

// ShareMode says who else may use a reader.
type ShareMode uint32

// The share modes. Direct needs no card.
const (
	Exclusive ShareMode = C.SCARD_SHARE_EXCLUSIVE
	Shared    ShareMode = C.SCARD_SHARE_SHARED
	Direct    ShareMode = C.SCARD_SHARE_DIRECT
)

// Protocol is a set of protocols.
type Protocol uint32

// The protocols.
const (
	NoProtocol  Protocol = 0
	T0          Protocol = C.SCARD_PROTOCOL_T0
	T1          Protocol = C.SCARD_PROTOCOL_T1
	Raw         Protocol = C.SCARD_PROTOCOL_RAW
	AnyProtocol          = T0 | T1
)

// Disposition says what happens to the card when a connection ends or is made again.
type Disposition uint32

// The dispositions.
const (
	Leave   Disposition = C.SCARD_LEAVE_CARD
	Unpower Disposition = C.SCARD_UNPOWER_CARD
	Reset   Disposition = C.SCARD_RESET_CARD
)
