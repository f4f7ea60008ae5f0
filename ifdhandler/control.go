package ifdhandler

import (
	"encoding/binary"
	"fmt"
	"strconv"

	"ifdmct/internal/control"
	"ifdmct/internal/privacy"
	"ifdmct/internal/version"
	"ifdmct/protocols/memcard"
)

// Tags of PC/SC part 10.
const (
	featureProperties = 0x12
	featureEscape     = 0x13

	propertyMaxAPDU = 0x0A
	propertyVendor  = 0x0B
	propertyProduct = 0x0C
)

// Control serves SCardControl. It needs no card.
func (h *Handler) Control(lun Lun, code uint32, input []byte) ([]byte, error) {
	return use(h, lun, func(s *slot) ([]byte, error) {
		switch code {
		case control.Features, control.FeaturesWindows:
			return s.features(), nil
		case control.Properties:
			return s.properties(), nil
		case control.Escape:
			if !s.allowsEscapes() {
				return nil, fmt.Errorf("%w: vendor escapes need the setting ifdMctEscapes", ErrUnsupported)
			}
			return s.hardware.Escape(privacy.Hide(s.alive), input)
		case control.Describe:
			return s.facts(), nil
		case control.ForceType:
			return nil, s.forceType(string(input))
		case control.Observe:
			return s.observe(input)
		case control.StartCapture:
			s.device.config.Recorder.StartCapture()
			return nil, nil
		case control.EndCapture:
			return s.device.config.Recorder.EndCapture(), nil
		}
		return nil, fmt.Errorf("%w: control code %X", ErrUnsupported, code)
	})
}

func (s *slot) allowsEscapes() bool { return s.device.config.Escapes && s.hardware.Escape != nil }

func (s *slot) features() []byte {
	list := binary.BigEndian.AppendUint32([]byte{featureProperties, 4}, control.Properties)
	if s.allowsEscapes() {
		list = binary.BigEndian.AppendUint32(append(list, featureEscape, 4), control.Escape)
	}
	return list
}

func (s *slot) maxAPDUData() int {
	if s.hardware.Processor == nil {
		return 65536 // pseudo-APDUs end in the driver
	}
	return s.hardware.Processor.Capabilities().MaxAPDUData()
}

func (s *slot) properties() []byte {
	le := binary.LittleEndian
	list := le.AppendUint32([]byte{propertyMaxAPDU, 4}, uint32(s.maxAPDUData()))
	list = le.AppendUint16(append(list, propertyVendor, 2), s.device.Vendor)
	return le.AppendUint16(append(list, propertyProduct, 2), s.device.Product)
}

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
	return []byte(control.Line(control.FactDriver, "ifd-mct") + control.Line(control.FactVersion, version.Number) +
		control.Line(control.FactUSB, d.ID.String()) + control.Line(control.FactRelease, fmt.Sprintf("%x.%02x", d.Release>>8, d.Release&0xFF)) +
		control.Line(control.FactFamily, string(d.Family)) + control.Line(control.FactLevel, level) +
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
		return fmt.Errorf("%w: this card answers, so force its type with an APDU", ErrUnsupported)
	}
	c.forced = t
	return nil
}
