package ifdhandler

import (
	"encoding/binary"
	"fmt"
)

// Tags that pcscd asks for (ifdhandler.h), and attributes that client programs ask for (reader.h).
const (
	tagATR                = 0x0303
	tagSlotThreadSafe     = 0x0FAC
	tagThreadSafe         = 0x0FAD
	tagSlotsNumber        = 0x0FAE
	tagSimultaneousAccess = 0x0FAF
	tagThreadKillable     = 0x0FB1
	tagDeviceRemoved      = 0x0FB4

	attrVendorName      = 0x00010100
	attrVendorVersion   = 0x00010102
	attrSerialNumber    = 0x00010103
	attrChannelID       = 0x00020110
	attrMaxInput        = 0x0007A007
	attrICCPresence     = 0x00090300
	attrInterfaceStatus = 0x00090301
	attrATR             = 0x00090303
)

// Attribute returns the value of a tag. It returns ErrUnknownTag for the tags whose values are C functions: package cgo
// serves those.
func (h *Handler) Attribute(lun Lun, tag uint32) ([]byte, error) {
	s, err := h.slot(lun)
	if err != nil {
		return nil, err
	}
	// Tags that describe the reader do not take the slot's lock, because pcscd's hotplug thread asks for them while a
	// client may be transmitting.
	switch d := s.device; tag {
	case tagThreadSafe, tagSlotThreadSafe:
		return []byte{1}, nil
	case tagSimultaneousAccess:
		return []byte{255}, nil
	case tagSlotsNumber:
		return []byte{byte(len(d.Slots))}, nil
	case attrVendorName:
		return text(d.Manufacturer), nil
	case attrSerialNumber:
		return text(d.Serial), nil
	case attrVendorVersion:
		return dword(uint32(d.Release) << 16), nil
	case attrChannelID:
		const usbChannel = 0x0020
		return dword(usbChannel<<16 | uint32(d.Bus&0xFF)<<8 | uint32(d.Address&0xFF)), nil
	case attrMaxInput:
		if port := s.hardware.Processor; port != nil {
			return dword(uint32(port.Capabilities().MaxPayload)), nil
		}
	case tagATR, attrATR, attrICCPresence, attrInterfaceStatus:
		return use(h, lun, func(s *slot) ([]byte, error) { return cardAttribute(s.currentCard(), tag), nil })
	case tagThreadKillable:
		// pcscd asks for this tag just after it has ordered the event thread to end. We answer "unknown", because a
		// thread that is running Go code must not be cancelled.
		s.removal.ordered.Store(true)
	case tagDeviceRemoved:
		// We do not use this tag. Any client could set it, and an unplug makes our transfers fail in any case.
	}
	return nil, fmt.Errorf("%w: %X", ErrUnknownTag, tag)
}

// text returns s as a C string, or nil if s is empty because the reader has no such string.
func text(s string) []byte {
	if s == "" {
		return nil
	}
	return append([]byte(s), 0)
}

func dword(value uint32) []byte { return binary.NativeEndian.AppendUint32(nil, value) }

func cardAttribute(c *card, tag uint32) []byte {
	const swallowed = 2 // PC/SC's value for a card that is in position for use
	switch {
	case tag == attrICCPresence && c != nil:
		return []byte{swallowed}
	case tag == attrInterfaceStatus && c.powered():
		return []byte{1}
	case tag == attrICCPresence, tag == attrInterfaceStatus:
		return []byte{0}
	case c.powered():
		return c.atr
	}
	return nil
}
