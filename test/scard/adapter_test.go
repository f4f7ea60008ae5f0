//go:build pcscd

// `make test-scard` adds this file to test/pcscd, whose tests then reach pcscd through github.com/ebfe/scard.

package pcscd

import (
	"errors"
	"time"

	"github.com/ebfe/scard"

	"ifdmct/internal/pcsc"
	"ifdmct/internal/testing/rig"
)

func init() {
	transmitsWithoutProtocol = false // scard panics on Transmit over RAW or a direct connection
	rig.EstablishContext = func() (pcsc.Context, error) {
		c, err := scard.EstablishContext()
		if err != nil {
			return nil, fromScard(err)
		}
		return scardContext{c}, nil
	}
}

// scard and internal/pcsc both use PC/SC's own numbers for their constants, so a type conversion translates between
// them.

func fromScard(err error) error {
	if code, ok := errors.AsType[scard.Error](err); ok {
		return pcsc.Error(code)
	}
	return err
}

func scardAnswer(answer []byte, err error) ([]byte, error) { return answer, fromScard(err) }

type scardContext struct{ context *scard.Context }

func (c scardContext) ListReaders() ([]string, error) {
	names, err := c.context.ListReaders()
	if errors.Is(err, scard.ErrNoReadersAvailable) {
		return nil, nil
	}
	return names, fromScard(err)
}

func (c scardContext) GetStatusChange(reader string, known pcsc.State, timeout time.Duration) (pcsc.State, []byte, error) {
	states := []scard.ReaderState{{Reader: reader, CurrentState: scard.StateFlag(known)}}
	if err := c.context.GetStatusChange(states, timeout); err != nil {
		return known, nil, fromScard(err)
	}
	return pcsc.State(states[0].EventState), states[0].Atr, nil
}

func (c scardContext) Connect(reader string, mode pcsc.ShareMode, protocols pcsc.Protocol) (pcsc.Card, error) {
	card, err := c.context.Connect(reader, scard.ShareMode(mode), scard.Protocol(protocols))
	if err != nil {
		return nil, fromScard(err)
	}
	return scardCard{card}, nil
}

func (c scardContext) Release() error { return fromScard(c.context.Release()) }

type scardCard struct{ card *scard.Card }

func (c scardCard) Transmit(command []byte) ([]byte, error) {
	return scardAnswer(c.card.Transmit(command))
}

func (c scardCard) Control(code uint32, input []byte) ([]byte, error) {
	return scardAnswer(c.card.Control(code, input))
}

func (c scardCard) GetAttrib(attribute uint32) ([]byte, error) {
	return scardAnswer(c.card.GetAttrib(scard.Attrib(attribute)))
}

func (c scardCard) Status() ([]byte, error) {
	status, err := c.card.Status()
	if err != nil {
		return nil, fromScard(err)
	}
	return status.Atr, nil
}

func (c scardCard) ActiveProtocol() pcsc.Protocol {
	status, err := c.card.Status()
	if err != nil {
		return pcsc.NoProtocol
	}
	return pcsc.Protocol(status.ActiveProtocol)
}

func (c scardCard) BeginTransaction() error { return fromScard(c.card.BeginTransaction()) }

func (c scardCard) Reconnect(mode pcsc.ShareMode, protocols pcsc.Protocol, initialization pcsc.Disposition) error {
	return fromScard(c.card.Reconnect(scard.ShareMode(mode), scard.Protocol(protocols), scard.Disposition(initialization)))
}

func (c scardCard) Disconnect(d pcsc.Disposition) error {
	return fromScard(c.card.Disconnect(scard.Disposition(d)))
}
