package ifdhandler

import (
	"fmt"
	"strconv"

	"ifdmct/internal/driver/catalog"
	"ifdmct/internal/driver/control"
	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/driver/version"
	"ifdmct/protocols/memcard"
)

// Control serves SCardControl. It needs no card.
func (h *Handler) Control(lun Lun, code uint32, input []byte) ([]byte, error) {
	return use(h, lun, func(s *slot) ([]byte, error) {
		switch code := control.FromWindows(code); code {
		case control.Features:
			return s.features(), nil
		case control.Properties:
			return s.properties(), nil
		case control.PINProperties:
			return pinProperties, nil
		case control.DisplayProperties:
			return displayProperties, nil
		case control.Escape, control.ACSEscape:
			return s.escape(code, input)
		case control.USBPath:
			if s.device.Path != "" {
				return text(s.device.Path), nil
			}
		case control.SetCardType:
			return nil, s.setCardType(input)
		case control.SetVoltage:
			return nil, s.setVoltage(input)
		case control.Describe:
			return s.facts(), nil
		case control.ForceType:
			return nil, s.forceType(string(input))
		case control.Observe:
			return withCard(s, func(c *card) ([]byte, error) { return c.observe(input) })
		case control.StartCapture:
			s.device.config.Recorder.StartCapture()
			return nil, nil
		case control.EndCapture:
			return s.device.config.Recorder.EndCapture(), nil
		}
		return nil, fmt.Errorf("%w: control code %X", ErrUnsupported, code)
	})
}

// facts returns the answer to control.Describe.
func (s *slot) facts() []byte {
	level, kind := "pins", "none"
	if port := s.hardware.Processor; port != nil {
		level = port.Capabilities().Level.String()
	}
	var details string
	switch c := s.currentCard(); {
	case c == nil:
	case c.problem != nil:
		details = control.Line(control.FactProblem, c.problem.Error())
	case c.memory != nil:
		kind = "memory"
	case c.processor != nil:
		kind, details = "processor", control.Line(control.FactSpeed, strconv.Itoa(c.processor.Rate()))
	}
	d := s.device
	if d.Family == catalog.Alcor {
		dir := d.config.FirmwareDir
		details += control.Line(control.FactOverlay, string(overlay.Check(dir))) + control.Line(control.FactOverlayDir, dir)
	}
	return []byte(control.Line(control.FactDriver, "ifd-mct") + control.Line(control.FactVersion, version.Number) +
		control.Line(control.FactUSB, d.ID.String()) + control.Line(control.FactRelease, fmt.Sprintf("%x.%02x", d.Release>>8, d.Release&0xFF)) +
		control.Line(control.FactFamily, string(d.Family)) + control.Line(control.FactLevel, level) + control.Line(control.FactTransport, d.Transport) +
		control.Line(control.FactMaxAPDU, strconv.Itoa(s.maxAPDUData())) + control.Line(control.FactCard, kind) + details)
}

// forceType sets the type for the next power-up of a card that has given no ATR.
func (s *slot) forceType(name string) error {
	t, ok := memcard.TypeNamed(name)
	if !ok || s.hardware.Memory == nil {
		return fmt.Errorf("%w: memory card type %q on this reader", ErrUnsupported, name)
	}
	c, err := s.needCard()
	if err != nil {
		return err
	}
	if c.problem == nil {
		return fmt.Errorf("%w: this control code is for a card that has failed to power up; force this card's type with an APDU", ErrUnsupported)
	}
	c.forced = t
	return nil
}
