// Package processor runs a processor card on any reader: activation, speed
// negotiation, and T=0 or T=1 as far as the reader leaves them to the host.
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

// ErrUnanswered means that the reader itself has said nothing in time. It comes together with the link's own error.
var ErrUnanswered = errors.New("the exchange got no answer")

// Level says how much of the protocols a reader runs itself.
type Level uint8

// The exchange levels.
const (
	Character Level = iota
	TPDU
	ShortAPDU
	ExtendedAPDU
)

func (l Level) String() string {
	return [...]string{"character", "TPDU", "short APDU", "extended APDU"}[l]
}

// Capabilities describe a reader, with its quirks applied.
type Capabilities struct {
	Level      Level
	T0, T1     bool
	Classes    atr.Class // supply voltages; 0 if the reader chooses
	ClockKHz   int
	MaxRate    int       // in bit/s
	Rates      []int     // if not empty, the only rates that work
	Shunned    atr.Speed // is never proposed; 0 for none
	MaxIFSD    int
	MaxPayload int // of one Exchange, except at extended APDU level

	Negotiates bool // chooses protocol and speed by itself
	SendsPPS   bool // does the PPS exchange when given the parameters
	NoPPS      bool // can send none, so it cannot switch protocols either
	SkipIFSD   bool // has announced IFSD already, or must not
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

// Request is one exchange with the card, in the unit of the reader's level.
type Request struct {
	Data      []byte
	Protocol  atr.Protocol
	PPS       bool          // Data is a PPS request
	Expect    int           // at character level, the number of characters to wait for
	Extension uint8         // multiplies the block waiting time
	Wait      time.Duration // the longest silence; 0 for the general limit
	// CardTime is how long the card may lawfully take where the reader hides its requests for time.
	CardTime time.Duration
}

// Port is one slot of a reader, as far as processor cards need it.
type Port interface {
	Capabilities() Capabilities
	// PowerOn returns the ATR: of a cold reset, or of a warm one if the card is powered.
	PowerOn(ctx context.Context, class atr.Class) ([]byte, error)
	PowerOff(ctx context.Context) error
	// SetParameters returns the speed in force, which is the default if the reader has sent a PPS that the card declined.
	SetParameters(ctx context.Context, p Parameters) (atr.Speed, error)
	// Protocol returns the protocol that a reader which negotiates has chosen.
	Protocol(ctx context.Context) (atr.Protocol, error)
	Exchange(ctx context.Context, r Request) ([]byte, error)
}

// Failed reports whether err says that the card or the command failed, rather than the link to the reader.
func Failed(err error) bool {
	return errors.Is(err, ErrMute) || errors.Is(err, ErrGarbled) || errors.Is(err, ErrRefused)
}
