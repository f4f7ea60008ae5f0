// Package catalog is the one list of known readers: their families, their quirks, and which of them the driver claims
// by default.
package catalog

import (
	"fmt"
	"strconv"
	"strings"
)

// Vendors whose readers have control codes of their own.
const (
	VendorACS     = 0x072F
	VendorGemalto = 0x08E6
)

// ID is a USB vendor and product ID.
type ID struct{ Vendor, Product uint16 }

// String gives the form that lsusb prints.
func (id ID) String() string { return fmt.Sprintf("%04x:%04x", id.Vendor, id.Product) }

// ParseID reads VID:PID in hex, with or without 0x.
func ParseID(text string) (ID, error) {
	var parts [2]uint16
	vendor, product, _ := strings.Cut(strings.ToLower(text), ":")
	for i, part := range []string{vendor, product} {
		n, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(part), "0x"), 16, 16)
		if err != nil {
			return ID{}, fmt.Errorf("%q is not a USB ID such as 076b:3031", text)
		}
		parts[i] = uint16(n)
	}
	return ID{parts[0], parts[1]}, nil
}

// Family says how a reader reaches memory cards.
type Family string

// The families.
const (
	Generic    Family = "ccid" // processor cards only; never sent a vendor command for memory cards
	Omnikey    Family = "omnikey"
	ACS        Family = "acs"
	ACSLegacy  Family = "acs-legacy" // not CCID
	SCM        Family = "scm"
	Alcor      Family = "alcor" // needs the vendor's firmware overlay
	AlcorEarly Family = "alcor-952x"
	FTDI       Family = "ftdi" // only by a reader.conf entry
)

// Trait is a way in which a reader behaves differently from what its descriptor says.
type Trait uint16

// The traits.
const (
	NoPPS          Trait = 1 << iota // must stay at the default speed and the card's first protocol
	Chains                           // carries extended APDUs, although its descriptor says short APDU level
	ShortOnly                        // cannot carry the extended APDUs that it claims
	NoIFSD                           // stops working after the T=1 block S(IFS)
	RepeatPowerOn                    // a first power-on may fail
	PowerOffFirst                    // needs a power-off before each power-on
	StartsInEMV                      // refuses ISO cards until an escape takes it out of EMV mode
	NoEmptyPacket                    // may not send the empty USB packet that ends an answer whose last packet is full
	ShunsTA97                        // must not be run at F=512 D=64
	WaitsInSilence                   // may not ask for more time while the card is working
	Unusable                         // is left to libccid
)

// acsccid is the set of traits that ACS's own driver assumes of all its readers. That driver repeats a failed power-on
// (commit ca4506b), and waits without limit for a command (commit 66520ad).
const acsccid = RepeatPowerOn | WaitsInSilence

// Quirk is a fault of some or all firmware versions of a reader.
type Quirk struct {
	Traits  Trait
	MaxRate int // in bit/s; 0 for no limit

	FirstRelease, LastRelease uint16 // the range of bcdDevice that has the fault; both 0 for all versions
	Evidence                  string
}

// Reader is one entry of the catalogue.
type Reader struct {
	ID
	Name string
	// FormerName is the name that an earlier release wrote to Info.plist when the user added this reader.
	FormerName string
	Family     Family
	// Claimed readers are in Info.plist by default. Each has a virtual reader and is tested. The user must add any
	// other reader with `mct readers add`.
	Claimed bool
	Quirks  []Quirk
	// Contactless lists the interfaces of a dual reader that stay with libccid.
	Contactless []int
	// OnlyMaxRates is set where other products have the same USB ID. It lists the values of dwMaxDataRate that this
	// reader has. A device with any other value is left to libccid.
	OnlyMaxRates []int
}

// Find returns the entry for id. For an unknown id, it returns an entry of the Generic family that has no name.
func Find(id ID) Reader {
	for _, r := range Readers {
		if r.ID == id {
			return r
		}
	}
	return Reader{ID: id, Family: Generic}
}

// QuirksOf merges all the quirks that apply to one firmware version.
func (r Reader) QuirksOf(release uint16) Quirk {
	var all Quirk
	if r.Vendor == VendorACS {
		all.Traits = acsccid
	}
	for _, q := range r.Quirks {
		if q.LastRelease == 0 || (release >= q.FirstRelease && release <= q.LastRelease) {
			all.Traits |= q.Traits
			all.MaxRate = max(all.MaxRate, q.MaxRate)
		}
	}
	return all
}
