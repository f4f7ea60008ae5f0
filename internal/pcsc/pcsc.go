// Package pcsc is the part of PC/SC that the tool and the tests need. It defines two small interfaces, Context and
// Card, and implements them with a thin binding to libpcsclite.
package pcsc

import (
	"errors"
	"time"
)

// SocketVariable is the environment variable that holds the path of pcscd's socket. libpcsclite reads it only once in
// each process.
const SocketVariable = "PCSCLITE_CSOCK_NAME"

// Context is a connection to pcscd. The methods of Context and Card return PC/SC's error codes as values of type Error.
type Context interface {
	// ListReaders returns the readers' names. If there are no readers, it returns an empty list and no error.
	ListReaders() ([]string, error)
	// GetStatusChange waits until a reader's state differs from known, and returns the new state and the ATR. If it
	// fails, the state that it returns is known.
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
	// BeginTransaction keeps other clients out until Disconnect. If this process dies before that, pcscd resets the card.
	BeginTransaction() error
	// Reconnect connects again. initialization says whether to leave, reset or power down the card first.
	Reconnect(mode ShareMode, protocols Protocol, initialization Disposition) error
	// Disconnect ends the connection.
	Disconnect(d Disposition) error
}

// Await waits until wanted returns true for a reader's state, or returns ErrTimeout.
func Await(c Context, reader string, timeout time.Duration, wanted func(State) bool) (State, error) {
	deadline := time.Now().Add(timeout)
	for state := Unaware; ; {
		// pcscd can miss a change that happens just as a wait begins. So use many short waits instead of one long wait.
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
