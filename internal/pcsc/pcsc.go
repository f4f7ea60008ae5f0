// Package pcsc is the part of PC/SC that the tool and the tests need: two small interfaces, and a thin binding to libpcsclite behind them.
package pcsc

import (
	"errors"
	"time"
)

// SocketVariable names pcscd's socket. libpcsclite reads it once for each process.
const SocketVariable = "PCSCLITE_CSOCK_NAME"

// Context is a connection to pcscd. A failure that PC/SC has a code for is an Error, here and in Card.
type Context interface {
	// ListReaders returns the readers' names. Having none is no error.
	ListReaders() ([]string, error)
	// GetStatusChange waits until a reader's state differs from known, and returns it with the ATR. After an error, it returns known.
	GetStatusChange(reader string, known State, timeout time.Duration) (state State, atr []byte, err error)
	// Connect connects to a reader.
	Connect(reader string, mode ShareMode, protocols Protocol) (Card, error)
	// Release ends the connection.
	Release() error
}

// Card is a connection to a reader. It is not safe for concurrent use.
type Card interface {
	// Transmit exchanges an APDU.
	Transmit(command []byte) ([]byte, error)
	// Control sends a control code to the driver.
	Control(code uint32, input []byte) ([]byte, error)
	// GetAttrib returns an attribute of the reader.
	GetAttrib(attribute uint32) ([]byte, error)
	// Status returns the card's ATR.
	Status() (atr []byte, err error)
	// ActiveProtocol returns the protocol that pcscd chose.
	ActiveProtocol() Protocol
	// BeginTransaction keeps other clients out until Disconnect. If this one dies first, pcscd resets the card.
	BeginTransaction() error
	// Reconnect connects anew, after doing to the card what initialization says.
	Reconnect(mode ShareMode, protocols Protocol, initialization Disposition) error
	// Disconnect ends the connection.
	Disconnect(d Disposition) error
}

// Await waits until a reader's state satisfies wanted.
func Await(c Context, reader string, timeout time.Duration, wanted func(State) bool) (State, error) {
	deadline := time.Now().Add(timeout)
	for state := Unaware; ; {
		// pcscd can miss a change that comes as the wait begins, so the wait is renewed.
		next, _, err := c.GetStatusChange(reader, state, 200*time.Millisecond)
		switch state = next; {
		case err == nil && wanted(state):
			return state, nil
		case err != nil && !errors.Is(err, ErrTimeout):
			return state, err
		case time.Now().After(deadline):
			return state, ErrTimeout
		}
	}
}
