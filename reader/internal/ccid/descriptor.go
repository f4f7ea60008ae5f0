package ccid

import (
	"encoding/binary"
	"fmt"

	"ifdmct/internal/driver/catalog"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/processor"
	"ifdmct/reader/internal/frontend"
	"ifdmct/reader/internal/usb"
)

const (
	classSmartCard = 0x0B
	classVendor    = 0xFF // used by readers that are older than the smart card class
	descriptorSize = 54

	maxSlots     = 16  // pcscd 1.9.9 has room for only 16 slots in total
	shortMessage = 271 // holds any short APDU
	minMessage   = 48
)

// Bits of dwFeatures.
const (
	autoActivate  = 0x004
	autoVoltage   = 0x008
	autoBaud      = 0x020
	autoNegotiate = 0x040
	autoPPS       = 0x080
	autoIFSD      = 0x400
)

var le = binary.LittleEndian

// descriptor is the class descriptor, with known faults corrected.
type descriptor struct {
	slots      int
	rateCount  int
	voltages   atr.Class // the voltages that the reader can supply, even if it chooses one by itself
	activates  bool      // it powers a card on insertion
	setsBaud   bool      // SetParameters is enough to change the speed
	maxMessage int
	caps       processor.Capabilities
}

// classDescriptor finds the class descriptor of an interface that we can serve.
func classDescriptor(i usb.Interface) ([]byte, error) {
	var found []byte
	for _, d := range i.Extra {
		if len(d) == descriptorSize && (d[1] == 0x21 || d[1] == 0xFF) {
			found = d
		}
	}
	switch {
	case i.Class != classSmartCard && (i.Class != classVendor || found == nil):
		return nil, frontend.ErrNotReader
	case found == nil:
		return nil, fmt.Errorf("%w: it has no CCID class descriptor", frontend.ErrUnservable)
	case i.Protocol != 0:
		return nil, fmt.Errorf("%w: it is an ICCD device, which works by control transfers", frontend.ErrUnservable)
	case i.BulkIn.Address == 0 || i.BulkOut.Address == 0:
		return nil, fmt.Errorf("%w: it has no bulk endpoints", frontend.ErrUnservable)
	}
	return found, nil
}

func parseDescriptor(d []byte, quirk catalog.Quirk) (descriptor, error) {
	// The cap keeps later arithmetic from overflowing on 32-bit machines. No valid field comes near it.
	number := func(offset int) int { return int(min(le.Uint32(d[offset:]), 1<<30)) }
	features, protocols := le.Uint32(d[40:]), d[6]
	desc := descriptor{
		slots: min(int(d[4])+1, maxSlots), rateCount: int(d[27]), voltages: atr.Class(d[5] & 7), activates: features&autoActivate != 0, maxMessage: number(44),
		setsBaud: features&(autoBaud|autoNegotiate) != 0,
		caps: processor.Capabilities{
			T0: protocols&1 != 0, T1: protocols&2 != 0, Classes: atr.Class(d[5] & 7),
			ClockKHz: number(10), MaxRate: number(23), MaxIFSD: number(28),
			Negotiates: features&autoNegotiate != 0, SendsPPS: features&autoPPS != 0, SkipIFSD: features&autoIFSD != 0,
		},
	}
	caps := &desc.caps
	switch {
	case features&0x40000 != 0:
		caps.Level = processor.ExtendedAPDU
	case features&0x20000 != 0:
		caps.Level = processor.ShortAPDU
	case features&0x10000 != 0:
		caps.Level = processor.TPDU
	}
	switch {
	case quirk.Traits&catalog.Unusable != 0:
		return desc, fmt.Errorf("%w: this firmware version is known to be faulty", frontend.ErrUnservable)
	case !caps.T0 && !caps.T1:
		return desc, fmt.Errorf("%w: it claims neither T=0 nor T=1", frontend.ErrUnservable)
	case desc.maxMessage < minMessage:
		return desc, fmt.Errorf("%w: its messages hold only %d bytes", frontend.ErrUnservable, desc.maxMessage)
	case desc.maxMessage == 263: // SCM's readers declare less than they can take
		desc.maxMessage = shortMessage
	}
	desc.maxMessage = min(desc.maxMessage, maxMessage)
	caps.MaxPayload = desc.maxMessage - headerSize
	if features&(autoVoltage|autoActivate) != 0 {
		caps.Classes = 0
	}
	if caps.MaxIFSD < 1 || caps.MaxIFSD > 254 {
		caps.MaxIFSD = 254
	}
	if caps.ClockKHz < 1000 || caps.ClockKHz > 20_000 {
		// No card runs at such a clock, so the field is wrong and rates cannot be worked out. Assume the usual clock
		// for the time-outs, and stay at the default speed.
		caps.ClockKHz, caps.MaxRate = 3570, 0
	}
	applyQuirk(caps, quirk)
	return desc, nil
}

func applyQuirk(caps *processor.Capabilities, q catalog.Quirk) {
	if q.MaxRate != 0 {
		caps.MaxRate = min(caps.MaxRate, q.MaxRate)
	}
	if q.Traits&catalog.NoPPS != 0 {
		caps.MaxRate, caps.NoPPS = 0, true
	}
	if q.Traits&catalog.ShunsTA97 != 0 {
		caps.Shunned = 0x97
	}
	if q.Traits&catalog.Chains != 0 && caps.Level == processor.ShortAPDU {
		caps.Level = processor.ExtendedAPDU
	}
	if q.Traits&catalog.ShortOnly != 0 && caps.Level == processor.ExtendedAPDU {
		caps.Level = processor.ShortAPDU
	}
	caps.SkipIFSD = caps.SkipIFSD || q.Traits&catalog.NoIFSD != 0
}

// readRates asks the reader for its table of data rates. Some readers fail unless count is exactly the size of their
// table. It returns nil if the request fails, and the descriptor's maximum is then all that we know.
func readRates(d usb.Device, number, count int) []int {
	const classIn, getDataRates = 0xA1, 3
	table := make([]byte, 4*count)
	n, err := d.Control(usb.Setup{Type: classIn, Request: getDataRates, Index: uint16(number)}, table)
	if err != nil || n%4 != 0 {
		return nil
	}
	rates := make([]int, n/4)
	for i := range rates {
		rates[i] = int(le.Uint32(table[4*i:]) & 0x7FFFFFFF)
	}
	return rates
}
