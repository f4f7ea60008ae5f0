package pcscdmodel

import (
	"errors"

	"ifdmct/ifdhandler"
	"ifdmct/internal/pcsc"
	"ifdmct/protocols/atr"
)

// connection implements pcsc.Card.
type connection struct {
	*Daemon
	removalsBefore, resetsBefore int
}

// Connect implements pcsc.Context. It ignores the protocols that the caller asks for.
func (d *Daemon) Connect(reader string, mode pcsc.ShareMode, _ pcsc.Protocol) (pcsc.Card, error) {
	d.calls.Lock()
	defer d.calls.Unlock()
	state, _, _ := d.now()
	switch {
	case reader != d.name:
		return nil, errNoSuchReader
	case mode == pcsc.Direct:
	case mode != pcsc.Shared:
		return nil, errors.ErrUnsupported
	case state&pcsc.Present == 0:
		return nil, pcsc.ErrNoCard
	case d.supply == unpowered && d.power(ifdhandler.PowerUp) != nil:
		return nil, pcsc.ErrUnpoweredCard
	case d.protocol == pcsc.NoProtocol:
		if err := d.chooseProtocol(); err != nil {
			return nil, err
		}
	}
	if mode == pcsc.Shared {
		d.supply = inUse
	}
	d.users++
	return connection{Daemon: d, removalsBefore: d.removals, resetsBefore: d.resets}, nil
}

// chooseProtocol prefers T=1.
func (d *Daemon) chooseProtocol() error {
	_, raw, _ := d.now()
	parsed, err := atr.Parse(raw)
	protocol := pcsc.T0
	switch {
	case err == nil && parsed.Offers(atr.T1):
		protocol = pcsc.T1
	case err != nil || !parsed.Offers(atr.T0):
		return pcsc.ErrProtocolMismatch
	}
	if d.driver.SetProtocol(lun, forDriver(protocol)) != nil {
		return pcsc.ErrUnresponsiveCard
	}
	d.protocol = protocol
	return nil
}

func forDriver(p pcsc.Protocol) ifdhandler.Protocol {
	if p == pcsc.T1 {
		return ifdhandler.T1
	}
	return ifdhandler.T0
}

func (c connection) checkCard() error {
	switch {
	case c.removals != c.removalsBefore:
		return pcsc.ErrRemovedCard
	case c.resets != c.resetsBefore:
		return pcsc.ErrResetCard
	}
	return nil
}

// asClientSeesIt replaces the driver's error with the general one that pcscd would give its client.
func asClientSeesIt(answer []byte, err error) ([]byte, error) {
	switch {
	case errors.Is(err, ifdhandler.ErrNoCard), errors.Is(err, ifdhandler.ErrGone):
		return nil, pcsc.ErrNoCard
	case err != nil:
		return nil, pcsc.ErrNotTransacted
	}
	return answer, nil
}

func (c connection) Transmit(command []byte) ([]byte, error) {
	c.calls.Lock()
	defer c.calls.Unlock()
	if err := c.checkCard(); err != nil {
		return nil, err
	}
	return asClientSeesIt(c.driver.Transmit(lun, forDriver(c.protocol), command))
}

func (c connection) Control(code uint32, input []byte) ([]byte, error) {
	c.calls.Lock()
	defer c.calls.Unlock()
	return asClientSeesIt(c.driver.Control(lun, code, input))
}

func (c connection) GetAttrib(attribute uint32) ([]byte, error) {
	c.calls.Lock()
	defer c.calls.Unlock()
	return asClientSeesIt(c.driver.Attribute(lun, attribute))
}

func (c connection) Status() ([]byte, error) {
	_, atr, _ := c.now()
	return atr, c.BeginTransaction()
}

func (c connection) ActiveProtocol() pcsc.Protocol {
	c.calls.Lock()
	defer c.calls.Unlock()
	return c.protocol
}

func (c connection) BeginTransaction() error {
	c.calls.Lock()
	defer c.calls.Unlock()
	return c.checkCard()
}

func (connection) Reconnect(pcsc.ShareMode, pcsc.Protocol, pcsc.Disposition) error {
	return errors.ErrUnsupported
}

func (c connection) Disconnect(disposition pcsc.Disposition) error {
	c.calls.Lock()
	defer c.calls.Unlock()
	var err error
	if action, ok := map[pcsc.Disposition]ifdhandler.Action{pcsc.Reset: ifdhandler.Reset, pcsc.Unpower: ifdhandler.PowerDown}[disposition]; ok {
		c.resets++
		if c.power(action) != nil {
			err = pcsc.ErrUnresponsiveCard
		}
	}
	c.users--
	switch {
	case c.users == 0 && c.supply != unpowered:
		c.supply = justReleased
	case c.supply == unused:
		c.supply = inUse
	}
	if c.users == 0 {
		return errors.Join(err, c.driver.StopWait(lun))
	}
	return err
}
