// Package processor runs a processor card on any reader. It activates the card, negotiates the speed, and runs those
// parts of T=0 or T=1 that the reader leaves to the host.
//
// To use it, implement [Port] for your reader and pass that to [New]. Then call [Card.Reset] and [Card.Transmit].
package processor

import (
	"context"
	"errors"
	"time"

	"ifdmct/protocols/atr"
)

// Errors that a Port returns when the reader works, but the command did not.
var (
	ErrMute    = errors.New("the card does not answer")
	ErrGarbled = errors.New("the card's answer was garbled")
	ErrRefused = errors.New("the reader refused the command")
)

// ErrUnanswered means that the reader itself did not answer in time. A Port returns it wrapped together with the error
// of its link to the reader, such as a USB time-out.
var ErrUnanswered = errors.New("the reader gave no answer to the exchange")

// Level says how much of the protocols a reader runs itself.
type Level uint8

// The exchange levels of CCID.
const (
	Character    Level = iota // the reader passes single characters on
	TPDU                      // the reader exchanges a T=0 command or a T=1 block at a time
	ShortAPDU                 // the reader runs the whole protocol, for short APDUs
	ExtendedAPDU              // the reader runs the whole protocol, for extended APDUs too
)

func (l Level) String() string {
	return [...]string{"character", "TPDU", "short APDU", "extended APDU"}[l]
}

// Capabilities describe what a reader can really do, after corrections for its known quirks.
type Capabilities struct {
	Level      Level
	T0, T1     bool
	Classes    atr.Class // supply voltages; 0 if the reader chooses
	ClockKHz   int
	MaxRate    int       // in bit/s
	Rates      []int     // if not empty, the only rates that work
	Shunned    atr.Speed // a speed that must never be proposed on this reader; 0 if there is no such speed
	MaxIFSD    int
	MaxPayload int // the most bytes that one Exchange can send; does not apply at extended APDU level

	Negotiates bool // the reader chooses the protocol and the speed by itself
	SendsPPS   bool // the reader does the PPS exchange itself, in SetParameters
	NoPPS      bool // the reader cannot send a PPS, so it cannot switch protocols either
	SkipIFSD   bool // do not announce an IFSD: the reader has done so already, or cannot cope with it
}

// MaxAPDUData returns dwMaxAPDUDataSize of PC/SC part 10: 0 for short APDUs only.
func (c Capabilities) MaxAPDUData() int {
	if c.Level == ShortAPDU || (c.Level != ExtendedAPDU && !c.T1) {
		return 0
	}
	return 65536
}

// Parameters are what a reader must know to talk to a card.
type Parameters struct {
	atr.ATR
	Protocol atr.Protocol
	Agreed   atr.Speed
}

// Request is one exchange with the card. Depending on the reader's Level, Data holds characters, a TPDU or an APDU.
type Request struct {
	Data      []byte
	Protocol  atr.Protocol
	PPS       bool          // Data is a PPS request
	Expect    int           // at character level, the number of characters to wait for
	Extension uint8         // multiplies the block waiting time
	Wait      time.Duration // how long to wait for an answer; 0 for the Port's default time-out
	// CardTime is how long the standard allows the card to take. It matters on readers that do not pass on the card's
	// requests for more time.
	CardTime time.Duration
}

// Port is one slot of a reader, as far as processor cards need it.
type Port interface {
	Capabilities() Capabilities
	// PowerOn resets the card and returns its ATR. The reset is warm if the card is powered already, and cold
	// otherwise.
	PowerOn(ctx context.Context, class atr.Class) ([]byte, error)
	PowerOff(ctx context.Context) error
	// SetParameters gives the reader the protocol and speed, and returns the speed that now applies. That is the
	// default speed if the reader has sent a PPS and the card has declined it.
	SetParameters(ctx context.Context, p Parameters) (atr.Speed, error)
	// Protocol returns the protocol that the reader has chosen. It is called only if Capabilities.Negotiates is set.
	Protocol(ctx context.Context) (atr.Protocol, error)
	// Exchange sends r.Data to the card, and returns the card's answer.
	Exchange(ctx context.Context, r Request) ([]byte, error)
}

// Failed reports whether err says that the card or the command failed, rather than the link to the reader.
func Failed(err error) bool {
	return errors.Is(err, ErrMute) || errors.Is(err, ErrGarbled) || errors.Is(err, ErrRefused)
}
